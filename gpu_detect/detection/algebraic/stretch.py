"""Fit a change of known shape to the samples around it, at full resolution.

The onset of least misfit solves a delay equation too: that of the least-squares annihilator,
which is the change's derivative made orthogonal to the trend and to the change.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_detect.algebra.models import Shape, Trend
from gpu_detect.algebra.signals import PARTS, change, jumps, orthonormal, trend_functions, without

# Onsets are tried a sample apart, and then on finer grids of 2 * SIDE + 1 points.
SIDE, FINER = 4, (1 / 4, 1 / 16, 1 / 64, 1 / PARTS)
# The grids stop once a step changes the misfit by less than this share of the noise's variance.
NEGLIGIBLE = 0.02
# The rounding of sums of squares, relative to their terms.
RIDGE = 1e-13
# Misfit within this many variances of the least is in the 95% interval. A jump's is Siegmund's.
LIKELY_FOR_JUMP, LIKELY = 7.35, 5.0
# Samples this many deviations off a fit are spikes, if they are no more than this share.
SPIKE, MOST_SPIKES = 5.0, 0.1
# A change needs this many samples on each side, and one more for each of its parts.
FEWEST = 2
# A smooth bend is a polynomial of this many degrees more than the trend.
BEND = 2


class Fit(NamedTuple):
    onset: float
    sizes: np.ndarray  # of each part
    errors: np.ndarray  # of the sizes, in noise of deviation 1
    residual: np.ndarray
    blur: float  # the norm of the residual that the onset's own resolution may leave
    onsets: np.ndarray  # those tried a sample apart...
    excess: np.ndarray  # ...and their misfit over the least

    @property
    def deviation(self) -> float:
        return math.sqrt(self.misfit / len(self.residual))

    @property
    def misfit(self) -> float:
        return float(self.residual @ self.residual)

    def score(self, noise: float) -> float:
        """The first size over its error. The noise is no less than what the fit leaves."""
        return float(abs(self.sizes[0]) / self.errors[0] / max(noise, self.deviation))

    def interval(self, shape: Shape, noise: float) -> tuple[float, float]:
        likely = (LIKELY_FOR_JUMP if jumps(shape) else LIKELY) * noise**2
        onsets = np.append(self.onsets[self.excess <= likely], self.onset)
        return float(onsets.min()), float(onsets.max())


class Stretch:
    """Present samples, less the trend and any `known` change that is still settling in them."""

    def __init__(
        self,
        times: np.ndarray,
        samples: np.ndarray,
        trend: Trend,
        known: Sequence[tuple[Shape, float]] = (),
    ) -> None:
        self.times, self.samples, self.trend, self.known = times, samples, trend, known
        tails = [change(shape, times, onset) for shape, onset in known]
        scaled = [tail / np.abs(tail).max() for tail in tails if tail.any()]
        self.basis = orthonormal(np.column_stack([trend_functions(times, trend), *scaled]))
        self.rest = without(samples - np.median(samples), self.basis)
        self.misfit = float(self.rest @ self.rest)

    def fit(
        self, parts: Sequence[Shape], first: float, last: float, exact: bool = True
    ) -> Fit | None:
        """The best change with its onset in [first, last], or None if the samples allow none.

        The onset is on a grid a sample apart unless `exact`.
        """
        fewest = FEWEST + len(parts)
        if len(self.times) < max(2 * fewest, self.basis.shape[1] + len(parts) + 3):
            return None
        first = max(first, self.times[fewest - 1])
        last = min(last, self.times[-fewest])
        onsets = np.arange(math.ceil(first + 0.5), math.floor(last + 0.5) + 1) - 0.5
        if len(onsets) == 0:
            return None
        explained = self._explained(parts, onsets) if len(onsets) > 1 else np.zeros(1)
        # All the onsets in a gap may fit alike.
        best = np.flatnonzero(explained >= explained.max() * (1 - RIDGE))
        onset = onsets[best[len(best) // 2]]
        for step in FINER if exact else (0,):
            for _ in range(SIDE):
                tried = onset + step * _OUTWARD if step else np.array([onset])
                tried = tried[(tried >= first) & (tried <= last)]
                sizes, errors, residuals = self._solve(parts, tried)
                misfits = np.einsum("on,on->o", residuals, residuals)
                pick = int(np.argmax(misfits <= misfits.min() * (1 + 1e-9)))
                moved, onset = abs(tried[pick] - onset), tried[pick]
                if step != FINER[0] or moved < SIDE * step:
                    break
            if np.ptp(np.sort(misfits)[:3]) < NEGLIGIBLE * misfits[pick] / len(self.times):
                break
        excess = explained.max() - explained
        blur = np.linalg.norm(residuals[0] - residuals[min(1, len(tried) - 1)])
        return Fit(
            float(onset), sizes[pick], errors[pick], residuals[pick], float(blur), onsets, excess
        )

    def bend_misfit(self) -> float:
        """What a smooth bend would leave, with no change at all."""
        bend = replace(self.trend, degree=(self.trend.degree or 0) + BEND)
        return Stretch(self.times, self.samples, bend, self.known).misfit

    def without_spikes(self, fit: Fit, rounding: float) -> "Stretch | None":
        """This stretch less the samples far off a fit, or None if there are none."""
        off = np.abs(fit.residual)
        deviation = max(1.48 * float(np.median(off)), 0.5 * float(off.mean()), rounding)
        spikes = off > SPIKE * deviation + fit.blur
        if not 0 < spikes.sum() <= max(MOST_SPIKES * len(off), 1):
            return None
        return Stretch(self.times[~spikes], self.samples[~spikes], self.trend, self.known)

    def _solve(self, parts: Sequence[Shape], onsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each onset, the sizes, their errors and the residual."""
        shapes = np.stack([change(part, self.times, onsets) for part in parts], axis=1)
        seen = without(shapes, self.basis)
        floor = RIDGE**2 * np.einsum("opn,opn->op", shapes, shapes) + np.finfo(float).tiny
        inverse = _inverse(seen @ seen.transpose(0, 2, 1), floor)
        sizes = np.einsum("opq,oq->op", inverse, seen @ self.rest)
        errors = np.sqrt(np.abs(np.einsum("opp->op", inverse)))
        return sizes, errors, self.rest - np.einsum("op,opn->on", sizes, seen)

    def _explained(self, parts: Sequence[Shape], onsets: np.ndarray) -> np.ndarray:
        """The sum of squares that a change explains at each of these onsets, all by one FFT."""
        since = self.times - self.times[0]
        span, starts = int(since[-1]) + 1, (onsets + 0.5 - self.times[0]).astype(int)
        size = 1 << (2 * span - 1).bit_length()
        dense = np.zeros((2 + self.basis.shape[1], span))
        dense[0, since], dense[1, since], dense[2:, since] = 1, self.rest, self.basis.T
        shapes = np.stack([change(part, np.arange(span), -0.5) for part in parts])
        spectra = np.fft.rfft(dense, size)

        def products(these: np.ndarray, functions: np.ndarray) -> np.ndarray:
            spectrum = these * np.fft.rfft(functions, size).conj()
            return np.moveaxis(np.fft.irfft(spectrum, size)[..., starts], -1, 0)

        linear = products(spectra[1:], shapes[:, None])
        seen, trends = linear[..., 0], linear[..., 1:]
        gram = products(spectra[0], shapes * shapes[:, None]) - trends @ trends.transpose(0, 2, 1)
        floor = RIDGE * np.einsum("pn,pn->p", shapes, shapes) + np.finfo(float).tiny
        return np.einsum("op,opq,oq->o", seen, _inverse(gram, floor), seen)


# 0, -1, 1, -2...: of onsets that fit alike, the one nearest the last is kept.
_OUTWARD = np.array(sorted(range(-SIDE, SIDE + 1), key=abs))


def _inverse(grams: np.ndarray, floor: np.ndarray) -> np.ndarray:
    ridge = floor + RIDGE * np.abs(np.einsum("opp->op", grams))
    grams = grams + ridge[..., None] * np.eye(grams.shape[-1])
    return 1 / grams if grams.shape[-1] == 1 else np.linalg.inv(grams)


def robust_fit(
    stretch: Stretch,
    parts: Sequence[Shape],
    first: float,
    last: float,
    rounding: float,
    exact: bool = True,
) -> tuple[Stretch, Fit | None]:
    """Fit, and fit again without spikes. A wild one hides lesser ones, so this may repeat."""
    fit = stretch.fit(parts, first, last, exact)
    for _ in range(4):
        if fit is None or (cleaner := stretch.without_spikes(fit, rounding)) is None:
            break
        stretch, fit = cleaner, cleaner.fit(parts, first, last, exact)
    return stretch, fit
