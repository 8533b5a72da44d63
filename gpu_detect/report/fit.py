"""The curve that an event claims: its change, at the size reported, on a fitted trend."""

import math

import numpy as np

from gpu_detect.settings import Settings

REWEIGHTINGS = 5
HUBER_LIMIT = 2.0  # times the median misfit: about 1.35 deviations, the usual choice


def fitted_change(
    since: np.ndarray, samples: np.ndarray, order: int, size: float, settings: Settings
) -> np.ndarray:
    """`since` is each sample's time after the change, in sampling intervals."""
    change = size * (since >= 0) * since**order / math.factorial(order)
    degree = settings.trend if isinstance(settings.trend, int) else max(order, 1)
    basis = np.vander(since / max(np.abs(since).max(), 1), degree + 1)
    return change + _robust_fit(basis, samples - change)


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
