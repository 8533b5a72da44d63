"""Subtract exponentials of known rate.

A decay is fitted where a channel's samples begin, and a growth where they end: anywhere else in
the signal it is smaller by as many time constants as lie between.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from gpu_detect.detection.algebraic.batch import Batch
from gpu_detect.detection.algebraic.cells import Sums, cut, robustly
from gpu_detect.kernels.sliding import Cells

# A cell lasts this many time constants, or its own polynomial would pass for the exponential.
TIMES_PER_CELL, SHORTEST_CELL = 4, 64
# After this many, nothing is left of it in float64.
LIFETIME = 40
# Exponentials are left in unless they explain this many variances. A slow one that is not there
# would otherwise be fitted to noise, at any size.
EVIDENCE = 25
RIDGE = 1e-13


def without_decays(batch: Batch, rates: tuple[Fraction, ...], degree: int, cuts: np.ndarray) -> Any:
    """The values less these exponentials. Cells are also cut at the times `cuts`."""
    values = batch.values.copy()
    firsts, lasts = _ends(batch)
    for signed in ([float(rate) for rate in rates if sign * rate > 0] for sign in (-1, 1)):
        if not signed:
            continue
        time = 1 / min(map(abs, signed))
        for channel in np.flatnonzero(firsts <= lasts).tolist():
            start, stop = int(firsts[channel]), int(lasts[channel]) + 1
            origin = batch.times[start if signed[0] < 0 else stop - 1]
            alive = np.searchsorted(
                batch.times, origin + np.array([-1, 1]) * math.ceil(LIFETIME * time)
            )
            part = np.s_[channel : channel + 1, max(start, alive[0]) : min(stop, alive[1])]
            piece = replace(batch, values=values[part].copy(), times=batch.times[part[1]] - origin)
            cell = max(math.ceil(TIMES_PER_CELL * time), SHORTEST_CELL)
            values[part] = _fitted_out(piece, signed, degree, cell, cuts - origin)
    return values


def _ends(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's first and last present sample. With none, the first lies after the last."""
    at = batch.backend.block_peaks(batch.values * 0, len(batch.times)).at[:, 0]
    back = batch.backend.block_peaks(batch.values[:, ::-1] * 0, len(batch.times)).at[:, 0]
    return np.where(at < 0, len(batch.times) + 1, at), len(batch.times) - 1 - back


def _fitted_out(piece: Batch, rates: list[float], degree: int, cell: int, cuts: np.ndarray) -> Any:
    """One channel less exponentials that are 1 at time 0, which is one of its ends."""
    since = piece.times - (piece.times[-1] <= 0)  # so that a cell ends with a growth's last sample
    bounds, phases = (
        cut(since, cell, cuts - (piece.times[-1] <= 0)),
        np.arange(len(since), dtype=np.int32),
    )
    first, last = (np.repeat(since[at], np.diff(bounds)) for at in (bounds[:-1], bounds[1:] - 1))
    own = np.polynomial.legendre.legvander(
        2 * (since - first) / np.maximum(last - first, 1) - 1, degree
    )
    curves = np.exp(piece.times[:, None] * np.array(rates))
    cells = Cells(bounds, phases, np.column_stack([own, curves]).copy("C"))
    sums = Sums.of(piece.backend.cell_products(piece.values, cells), degree + 1)
    ridge = np.diag(RIDGE * (curves**2).sum(axis=0))

    def fit(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gram = np.tensordot(weights, sums.grams, 2) + ridge * (weights[weights > 0].min(initial=1))
        sizes = np.linalg.solve(gram, np.tensordot(weights, sums.seen, 2))[None, None]
        return sizes, sizes

    sizes, (explained,) = robustly(sums, fit)
    if explained < EVIDENCE:
        return piece.values
    whole = Cells(bounds[[0, -1]], phases, curves)
    return piece.backend.subtract(piece.values, whole, sizes)
