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
TIMES_PER_CELL, SHORTEST_CELL = 16, 64
# After this many, nothing is left of it in float64.
LIFETIME = 40
# Exponentials are left in unless they explain this many variances. A slow one that is not there
# would otherwise be fitted to noise, at any size.
EVIDENCE = 25
RIDGE = 1e-13


def without_decays(batch: Batch, rates: tuple[Fraction, ...], degree: int, cuts: np.ndarray) -> Any:
    """The values less these exponentials. Cells are also cut at the times `cuts`."""
    values, times = batch.values.copy(), batch.times
    kinds = [rate for rate in rates if rate < 0], [rate for rate in rates if rate > 0]
    for kind, ends in zip(kinds, _ends(batch), strict=True):
        if not kind:
            continue
        time = 1 / min(map(abs, kind))
        cell, life = (
            max(math.ceil(TIMES_PER_CELL * time), SHORTEST_CELL),
            math.ceil(LIFETIME * time),
        )
        for channel in np.flatnonzero(batch.counts).tolist():
            # From that end on, so that the exponentials are at most 1 and a cell starts there.
            origin = times[ends[channel]] + (kind[0] > 0)
            span = (origin - life, origin) if kind[0] > 0 else (origin, origin + life)
            part = slice(channel, channel + 1), slice(*np.searchsorted(times, span).tolist())
            piece = replace(batch, values=values[part].copy(), times=times[part[1]] - origin)
            values[part] = _fitted_out(piece, kind, degree, cut(piece.times, cell, cuts - origin))
    return values


def _ends(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's first and last present sample: of equal peaks, the first is reported."""
    length = len(batch.times)
    first, back = (
        batch.backend.block_peaks(0 * batch.values[:, ::way], length).at[:, 0] for way in (1, -1)
    )
    return first, length - 1 - back


def _fitted_out(piece: Batch, rates: list[Fraction], degree: int, bounds: np.ndarray) -> Any:
    """A lone channel less exponentials, fitted in the cells between `bounds`."""
    phases = np.arange(len(piece.times), dtype=np.int32)
    first, last = (
        np.repeat(piece.times[at], np.diff(bounds)) for at in (bounds[:-1], bounds[1:] - 1)
    )
    across = 2 * (piece.times - first) / np.maximum(last - first, 1) - 1
    own = np.polynomial.legendre.legvander(across, degree)
    curves = np.exp(piece.times[:, None] * np.array(rates, float))
    cells = Cells(bounds, phases, np.column_stack([own, curves]).copy("C"))
    sums = Sums.of(piece.backend.cell_products(piece.values, cells), degree + 1)
    ridge = np.diag(RIDGE * (curves**2).sum(axis=0))

    def fit(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gram = np.tensordot(weights, sums.grams, 2) + ridge * (weights[weights > 0].min(initial=1))
        sizes = np.linalg.solve(gram, np.tensordot(weights, sums.seen, 2))[None, None]
        return sizes, sizes

    sizes, (explained,) = robustly(sums, sums.alone(len(rates)), fit)
    if explained < EVIDENCE:
        return piece.values
    whole = Cells(bounds[[0, -1]], phases, curves)
    return piece.backend.subtract(piece.values, whole, sizes)
