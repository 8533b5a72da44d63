"""The published rule: a change is where v crosses zero while |A| is significant.

v = (t_r - delay) * A in every window that holds a change, so the crossing solves the delay
equation. Side lobes make other crossings nearby, and a change also stirs the filters of other
orders. A least-squares fit of the window says which order and which crossing are the change's.
"""

from bisect import bisect, insort
from functools import lru_cache

import numpy as np

from gpu_detect.algebra.filters import DelayFilters
from gpu_detect.algebra.models import Shape, Trend, power
from gpu_detect.algebra.signals import change
from gpu_detect.detection.algebraic.batch import Batch, Found
from gpu_detect.detection.algebraic.gate import Peak, peaks
from gpu_detect.detection.algebraic.model import Model
from gpu_detect.detection.algebraic.stretch import Stretch, robust_fit
from gpu_detect.kernels.contract import to_host

# The crossing lies within this share of a window of the best fit.
AGREEMENT = 1 / 6
# If the two sizes differ by this factor, the fit and A saw different things.
UNLIKE = 2.5
# A smooth bend overrules a change if it fits better by this many variances.
CLEARLY = 9.0
Z_95 = 1.96


def published_rule(batch: Batch, model: Model) -> list[list[Found]]:
    """The changes of each channel. The narrowest window that sees a change reports it."""
    found: list[list[Found]] = [[] for _ in range(len(batch.values))]
    for window in model.windows:
        even = batch.even(window)
        passing = np.arange(3 * window) - 3 * window // 2
        for shape in model.changes:
            filters = model.filters(window, shape)
            gated = peaks(
                even, filters.a, change(shape, passing, filters.offset), model.threshold(window)
            )
            for channel, candidates in enumerate(gated):
                for peak in candidates:
                    if not holds_one(found[channel], even.times[peak.at], window):
                        one = _solve(
                            batch.only(channel), even.only(channel), model, window, shape, peak
                        )
                        if one and not holds_one(found[channel], one.onset, window):
                            insort(found[channel], one)
    return found


def holds_one(found: list[Found], middle: float, window: int) -> bool:
    """Whether a window around `middle` holds one of these changes, which are in order."""
    place = bisect(found, middle, key=lambda one: one.onset)
    return any(
        abs(one.onset - middle) <= window / 2 for one in found[max(place - 1, 0) : place + 1]
    )


def _solve(
    batch: Batch, even: Batch, model: Model, window: int, shape: Shape, peak: Peak
) -> Found | None:
    """The change behind a peak of A, if it has this shape and v crosses zero there."""
    filters, middle = model.filters(window, shape), even.times[peak.at]
    start, stop = middle - window // 2, middle + window - window // 2
    times, samples = batch.present(start, stop)
    if len(times) < 2:
        return None
    stretch = Stretch(times, samples, Trend(model.degree))
    stretch, fit = robust_fit(stretch, [shape], start, stop, batch.rounding[0], exact=False)
    noise = peak.noise / float(np.linalg.norm(filters.a.taps))
    # The fit sees a change better than A does, unless A was fed by spikes.
    if fit is None or fit.score(noise) < model.threshold(window):
        return None
    for rival in {*model.changes, *([] if model.is_transient else map(power, (0, 1)))} - {shape}:
        other = stretch.fit([rival], start, stop, exact=False)
        if other and other.misfit < fit.misfit:
            return None
    if not model.jumps_at_once and stretch.bend_misfit() < fit.misfit - CLEARLY * fit.deviation**2:
        return None

    reach = round(AGREEMENT * window) + 2
    expected = peak.at + fit.onset - middle - filters.offset
    first = max(round(expected) - reach - filters.v.lead, 0)
    near = even.values[:, first : first + window + 2 * reach]
    v, a = (to_host(batch.backend.slide(near, filter))[0] for filter in filters[:2])
    sign = np.sign(fit.sizes[0])
    gated = sign * (a[:-1] + a[1:]) / 2 > model.threshold(window) * peak.noise
    crossings = np.flatnonzero((sign * v[:-1] <= 0) & (sign * v[1:] > 0) & gated)
    if len(crossings) == 0:
        return None
    at = crossings[np.abs(first + crossings + 0.5 - expected).argmin()]
    delays, shares, gates = _crossing(model, window, shape)
    delay = float(np.interp(v[at] / (v[at] - v[at + 1]), shares, delays))
    gate = (a[at] + a[at + 1]) / 2
    size = gate / float(np.interp(delay, delays, gates))
    if not model.jumps_at_once and not 1 / UNLIKE < fit.sizes[0] / size < UNLIKE:
        return None
    onset = float(even.times[first + at] + delay + filters.offset)
    spread = Z_95 * noise / abs(gate)  # v has unit norm, and rises by A with each sample
    score = abs(gate) / peak.noise
    return Found(onset, onset - spread, onset + spread, shape.order, size, score, window)


@lru_cache(maxsize=64)
def _crossing(model: Model, window: int, shape: Shape) -> tuple[np.ndarray, ...]:
    """Delays between two windows, how far along v crosses zero for each, and A for size 1.

    On samples, v is not quite linear in the delay.
    """
    filters: DelayFilters = model.filters(window, shape)
    delays, times = np.linspace(0, 1, 9), np.arange(window + 1) - filters.v.lead
    changes = change(shape, times, delays + filters.offset)
    before, after = changes[:, :-1], changes[:, 1:]
    shares = before @ filters.v.taps / ((before - after) @ filters.v.taps)
    return delays, np.maximum.accumulate(shares), (before + after) @ filters.a.taps / 2
