"""From a level's autoregression to its innovations, its templates and its sliding filters.

The model turns a window's differences into *innovations*, which are white. Least squares on those
is the best test for any change in that noise: it whitens drift, cancels what is left of cycles, and
serves a window of any length.
"""

import math

import numpy as np

from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.tile import ORDER, Tile


def _annihilate(whiten: np.ndarray, exponent: int, known: float) -> np.ndarray:
    """Recursive residuals: each innovation loses what those before it say of one more power of
    time. `known` is the precision that its coefficient has beforehand."""
    trend = whiten @ [float(math.comb(j, exponent)) for j in range(CELL)]
    before = np.tril(np.ones((CELL, CELL)), -1)
    energy = known + before @ trend**2
    safe = np.where(energy, energy, 1)
    residual = whiten - (trend / safe)[:, None] * (before @ (trend[:, None] * whiten))
    return residual * np.sqrt(energy / (safe + trend**2))[:, None]


def make_filters(
    tile: Tile, number: int, reflection: np.ndarray, slope_variance: float, taps: int
) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray], list[float]]:
    plan, rows, predictor = tile.plan, np.eye(CELL), np.ones(1)
    for order, k in enumerate(reflection[1:], 1):  # Levinson's recursion
        predictor = np.append(0, predictor) - k * np.append(predictor[::-1], 0)
        rows[order, : order + 1] = predictor / math.sqrt(
            np.prod(1 - reflection[1 : order + 1] ** 2)
        )
    whiten = [_annihilate(rows, 0, 1 / slope_variance) if slope_variance else rows]
    for exponent in range(plan.smooth_degree):
        whiten.append(_annihilate(whiten[-1], exponent, 0))

    lags = CELL - np.arange(CELL)[:, None] + np.arange(CELL)
    fits = list(zip(plan.fit_kind[: plan.fits], plan.fit_degree, strict=False))
    templates = [whiten[degree] @ plan.shapes[number, kind][lags] for kind, degree in fits]
    filters, footprints = [], []
    for kind, degree in fits[: plan.kinds]:
        seen = templates[kind][:taps, taps // 2]
        energy = seen @ seen + 1e-30
        own = seen @ whiten[degree][:taps, :taps] / math.sqrt(energy)
        filters.append(np.pad(own, (ORDER - taps) // 2))
        likeness = np.minimum(np.abs(seen @ templates[kind][:taps, :taps]) / energy, 1)
        footprints.append(max(likeness @ likeness, 1))
    return whiten, templates, filters, footprints
