"""The curve that an event claims: its change, at the size reported, on a fitted trend."""

from dataclasses import replace

import numpy as np

from gpu_detect.algebra.models import USUAL_DEGREE, parse_shape, parse_trend, power
from gpu_detect.algebra.signals import centred_onset, change, trend_functions
from gpu_detect.settings import Settings

REWEIGHTINGS = 5
LATEST_TICK = 1 << 21  # a change is tabulated up to the last tick, which a hole could put far off
HUBER_LIMIT = 2.0  # times the median misfit: about 1.35 deviations, the usual choice


def fitted_change(
    ticks: np.ndarray,
    samples: np.ndarray,
    order: int,
    size: float,
    onset: float,
    settings: Settings,
) -> np.ndarray:
    """`ticks` and `onset` count sampling intervals from the event's index. `onset` may be NaN."""
    trend = parse_trend(settings.trend)
    if trend.degree is None:
        trend = replace(trend, degree=max(order, USUAL_DEGREE))
    basis = trend_functions(ticks, trend)
    model = parse_shape(settings.shape) if settings.shape else power(order)
    shape = power(order) if model.kind == "poly" else model
    onset = onset if np.isfinite(onset) else centred_onset(shape)
    ticks = np.minimum(ticks, LATEST_TICK)
    claimed = size * change(shape, ticks, onset)
    # Where several derivatives jump at once, the event gives the size of only one.
    others = [change(part, ticks, onset) for part in model.parts if part != shape]
    return claimed + _robust_fit(np.column_stack([basis, *others]), samples - claimed)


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
        coefficients = np.linalg.lstsq(rows * weights[:, None], rest * weights)[0]
    return level + basis @ coefficients
