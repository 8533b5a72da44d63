"""The curve that an event claims: its change, at the size reported, on a fitted trend."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.algebra.models import USUAL_DEGREE, Trend, parse_shape, power
from gpu_detect.algebra.signals import centred_onset, change, trend_functions
from gpu_detect.settings import Settings

REWEIGHTINGS = 5
HUBER_LIMIT = 2.0  # times the median misfit: about 1.35 deviations, the usual choice
# A cycle is drawn by at most this many harmonics, with this many samples for each.
MOST_HARMONICS, SAMPLES_PER_HARMONIC = 24, 10
# The widths tried for a slow edge, and the most of a sharp edge's misfit that it may leave.
EDGE_WIDTHS, SLOW_MISFIT = (2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64), 0.9
# The median magnitude of Gaussian noise, in deviations.
MEDIAN_MAGNITUDE = 0.6745
BAND_DEVIATIONS = 2


class Claim(NamedTuple):
    order: int
    size: float
    onset: float  # in samples from the event's index, or NaN
    interval: int  # the samples that its 95% interval spans, which covers a slow edge


def fitted_change(
    at: np.ndarray,
    ticks: np.ndarray,
    samples: np.ndarray,
    claim: Claim,
    trend: Trend,
    settings: Settings,
) -> np.ndarray:
    """`at` counts samples from the event's index, and `ticks` sampling intervals."""
    order, size, onset, interval = claim
    if trend.degree is None:
        trend = replace(trend, degree=max(order, USUAL_DEGREE))
    harmonics = _harmonics(trend.cycles, ticks)
    basis = trend_functions(ticks, replace(trend, periods=(*trend.periods, *harmonics)))
    model = parse_shape(settings.shape) if settings.shape else power(order)
    shape = power(order) if model.kind == "poly" else model
    onset = onset if np.isfinite(onset) else centred_onset(shape)

    def on_trend(claimed: np.ndarray) -> np.ndarray:
        return claimed + _robust_fit(basis, samples - claimed)

    # Where several derivatives jump at once, the event gives the size of only one.
    changes = {p: change(p, ticks if p.is_power and p.order else at, onset) for p in model.parts}
    claimed = size * changes.pop(shape)
    basis = np.column_stack([basis, *changes.values()])
    fit = on_trend(claimed)
    if shape == power(0) and (widths := [w for w in EDGE_WIDTHS if w <= 2 * interval]):
        slow = on_trend(size * _slow_edge(at - onset, (samples - fit + claimed) / size, widths))
        near = np.abs(at) <= widths[-1]
        if misfit((samples - slow)[near]) < SLOW_MISFIT * misfit((samples - fit)[near]):
            return slow
    return fit


def spread_bands(at: np.ndarray, samples: np.ndarray, ratio: float) -> list[np.ndarray]:
    """Lines below and above the local level, whose distance from it changes by `ratio` at 0."""
    reach = max(len(at) // 4, 5)
    level = pd.Series(samples).rolling(reach, center=True, min_periods=1).median().to_numpy()
    scale = np.where(at < 0, 1.0, ratio)
    deviation = pd.Series(np.abs(samples - level) / scale).median() / MEDIAN_MAGNITUDE
    return [level + way * BAND_DEVIATIONS * deviation * scale for way in (-1, 1)]


def _harmonics(cycles: Sequence[Fraction], ticks: np.ndarray) -> list[Fraction]:
    """The periods of sinusoids that add up to the cycles."""
    most = min(MOST_HARMONICS, len(ticks) // SAMPLES_PER_HARMONIC) // max(len(cycles), 1)
    return [period / n for period in cycles for n in range(1, min(most, period // 2) + 1)]


def _slow_edge(since: np.ndarray, rise: np.ndarray, widths: list[int]) -> np.ndarray:
    """The ramp from 0 to 1, somewhere over the onset, that is most like `rise`."""

    def ramp(at: np.ndarray, width: int, shift: float) -> np.ndarray:
        return np.clip((at - shift * width) / width + 0.5, 0, 1)

    near = np.abs(since) <= widths[-1]  # beyond, all the ramps agree
    shapes = product(widths, np.linspace(-0.5, 0.5, 9))
    return ramp(since, *min(shapes, key=lambda s: misfit(rise[near] - ramp(since[near], *s))))


def misfit(differences: np.ndarray) -> float:
    return float(np.nansum(np.abs(differences)))


def _robust_fit(basis: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Huber's regression, so that a spike does not pull the trend away from the signal."""
    known = np.isfinite(samples)
    if not known.any():
        return samples
    level = np.median(samples[known])
    rows, rest = basis[known], samples[known] - level
    coefficients = np.zeros(basis.shape[1])
    for _ in range(REWEIGHTINGS):
        misfit = np.abs(rest - rows @ coefficients)
        limit = HUBER_LIMIT * np.median(misfit)
        if limit == 0:
            break
        weights = np.sqrt(limit / np.maximum(misfit, limit))
        coefficients = np.linalg.lstsq(rows * weights[:, None], rest * weights, rcond=None)[0]
    return level + basis @ coefficients
