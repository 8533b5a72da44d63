"""Changes that take time: a settling step, a ring, any stable a/b.

Two sources nominate. The least-squares annihilator of the shape itself sees every clear change,
even one that the adaptive detector would take for a smooth bend or for several changes. The
adaptive detector adds those that only a wider window shows, and those beside a long gap.
"""

import math
from bisect import bisect, insort
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.algebra.models import HIGHEST_ORDER, Shape, Trend, power
from gpu_detect.algebra.signals import (
    centred_onset,
    change,
    orthonormal,
    settling_time,
    trend_functions,
    without,
)
from gpu_detect.detection.algebraic.batch import Batch, Found
from gpu_detect.detection.algebraic.gate import peaks
from gpu_detect.detection.algebraic.model import Model
from gpu_detect.detection.algebraic.stretch import Fit, Stretch, robust_fit

# The filter runs on sums of bins: at least this many, and enough to keep this share of its energy.
FEWEST_BINS, KEPT_ENERGY = 32, 0.9
# Added to the threshold. Noise is not quite normal in a narrow window, and the adaptive detector
# spends `false_alarms` already.
CAUTION = 1.25


class _Matched(NamedTuple):
    width: int  # of a bin
    filter: Filter
    change: np.ndarray  # in bins, as `peaks` takes it


def transients(batch: Batch, model: Model, plain: list[list[Found]]) -> list[list[Found]]:
    """The changes of each channel, given those that the adaptive detector found."""
    found: list[list[Found]] = [[] for _ in plain]
    for window in model.windows:
        matched = _matched(model.changes[0], model.degree, window)
        bins = batch.even(window).binned(matched.width)
        if len(bins.times) < len(matched.filter.taps):
            continue
        threshold = model.threshold(window) + CAUTION
        for channel, tops in enumerate(peaks(bins, matched.filter, matched.change, threshold)):
            times = [*bins.times[[peak.at for peak in tops]].tolist(), math.inf]
            for peak, time, following in zip(tops, times, times[1:], strict=False):
                search = _Search(batch.only(channel), model, found[channel])
                search.test(time, following, window, peak.noise, threshold)
    for channel, nominated in enumerate(plain):
        search = _Search(batch.only(channel), model, found[channel])
        onsets = [*(one.onset for one in nominated), math.inf]
        for one in nominated:
            # Events closer than this may be pieces of the same change.
            search.reshape(one, onsets[bisect(onsets, one.onset + 0.75 * model.windows[0])])
        search.review()
    return found


class _Search(NamedTuple):
    """One channel, and its changes so far, in order."""

    batch: Batch
    model: Model
    found: list[Found]

    def test(
        self, time: float, following: float, window: int, noise: float, threshold: float
    ) -> None:
        """Keep the change at a peak of the filter, if it is significant and has the shape."""
        if self._is_explained(time, window / 2):
            return
        stop = min(time + window / 2 + window / 4, (following + time + window / 2) / 2)
        fitted = self._fit(time - 0.75 * window, stop, time - window / 2, time + window / 2)
        if fitted and self._is_best(*fitted, smooth=True):
            fit = fitted[1]
            if (score := fit.score(noise)) > threshold:
                self._keep(fit, noise, score, window)

    def reshape(self, plain: Found, following: float) -> None:
        """Keep a change that the adaptive detector found, with the onset and size of the shape."""
        shape, own = self.model.changes[0], self.model.windows[0]
        if self._is_explained(plain.onset, own / 4):
            return
        half = max(plain.window, own) / 2
        room = min(plain.onset + half, following - 2 * settling_time(shape))
        first, last = min(plain.low, plain.onset) - own / 2, plain.high + own / 4
        start, stop = min(plain.onset - half, first - own / 4), max(room, plain.onset + own / 2)
        fitted = self._fit(start, stop, first, last)
        if fitted and fitted[1].onset + own / 3 > stop:  # too little of it was seen to settle
            fitted = self._fit(start, fitted[1].onset + own / 2, first, last + own / 4)
        if not (fitted and self._is_best(*fitted, smooth=plain.order != shape.order)):
            return
        fit = fitted[1]
        seen = abs(fit.sizes[0]) / fit.errors[0]
        # A known change in its window may be all that the adaptive detector saw.
        for one in chain(*self._around(plain.onset)):
            threshold = self.model.threshold(own) + CAUTION
            if abs(one.onset - plain.onset) < half + own and seen < threshold * one.noise:
                return
        noise = max(seen / abs(plain.score), fit.deviation)
        self._keep(fit, noise, abs(plain.score), 2 * int(half))

    def review(self) -> None:
        """Fit close changes again: each may have been fitted before its neighbour was known."""
        own = self.model.windows[0]
        close = np.diff([-math.inf, *(one.onset for one in self.found), math.inf]) < own
        for place in np.flatnonzero(close[:-1] | close[1:]).tolist():
            one = self.found.pop(place)
            half, near = 0.75 * one.window, own / 8
            fitted = self._fit(
                one.onset - half, one.onset + half, one.onset - near, one.onset + near
            )
            if fitted:
                fit = fitted[1]
                low, high = fit.interval(self.model.changes[0], one.noise)
                one = one._replace(onset=fit.onset, low=low, high=high, size=fit.sizes[0])
            self.found.insert(place, one)

    def _around(self, time: float) -> tuple[list[Found], list[Found]]:
        """The last change up to `time` and the next one, each in a list that may be empty."""
        place = bisect(self.found, time, key=lambda one: one.onset)
        return self.found[max(place - 1, 0) : place], self.found[place : place + 1]

    def _is_explained(self, time: float, near: float) -> bool:
        """Whether a known change is near, or has yet to sink into the noise."""
        before, after = self._around(time)
        settling = settling_time(self.model.changes[0])
        return any(one.onset - time < near for one in after) or any(
            time - one.onset < max(near, settling * math.log(max(one.score, 1))) for one in before
        )

    def _fit(
        self, start: float, stop: float, first: float, last: float
    ) -> tuple[Stretch, Fit] | None:
        """Fit between the known changes, allowing for what is left of the one before."""
        shape = self.model.changes[0]
        before, after = self._around((first + last) / 2)
        start = max([start, *(one.onset + self.model.windows[0] / 8 for one in before)])
        stop = min([stop, *(one.onset for one in after)])
        times, samples = self.batch.present(start, stop)
        if len(times) < 2:
            return None
        known = [
            (shape, one.onset) for one in before if start - one.onset < 2 * self.model.windows[0]
        ]
        stretch = Stretch(times, samples, self.model.local_trend(len(times)), known)
        stretch, fit = robust_fit(stretch, [shape], first, last, self.batch.rounding[0])
        return (stretch, fit) if fit else None

    def _is_best(self, stretch: Stretch, fit: Fit, smooth: bool) -> bool:
        """Whether no change with another outcome fits better, nor, if asked, a smooth bend."""
        shape = self.model.changes[0]
        orders = range(min(shape.order + 1, HIGHEST_ORDER) + 1)
        for order in set(orders) - ({shape.order} if shape.lasts else set()):
            rival = stretch.fit([power(order)], -math.inf, math.inf, exact=False)
            if rival and rival.misfit < fit.misfit:
                return False
        return not smooth or fit.misfit < stretch.bend_misfit()

    def _keep(self, fit: Fit, noise: float, score: float, window: int) -> None:
        shape = self.model.changes[0]
        if not self._is_explained(fit.onset, self.model.windows[0] / 8):
            places = fit.onset, *fit.interval(shape, noise)
            insort(self.found, Found(*places, shape.order, fit.sizes[0], score, window, noise))


@lru_cache(maxsize=32)
def _matched(shape: Shape, degree: int, window: int) -> _Matched:
    """The shape's least-squares annihilator, on the widest bins that serve."""

    def seen(width: int) -> tuple[np.ndarray, np.ndarray]:
        count = window // width
        times = np.arange(3 * count * width) - (count + count // 2) * width
        bins = change(shape, times, centred_onset(shape)).reshape(-1, width).sum(axis=1)
        trend = orthonormal(trend_functions(np.arange(count), Trend(degree)))
        return without(without(bins[count:-count], trend), trend) / math.sqrt(width), bins

    whole, width = np.sum(seen(1)[0] ** 2), max(window // FEWEST_BINS, 1)
    while width > 1 and np.sum(seen(width)[0] ** 2) < KEPT_ENERGY * whole:
        width = min(width - 1, 3 * width // 4)
    taps, bins = seen(width)
    return _Matched(width, Filter(taps / np.linalg.norm(taps), len(taps) // 2), bins)
