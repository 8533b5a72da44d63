"""Subtract sinusoids of known period, whose amplitude and phase may wander.

Time is cut into *cells* of a period or two, each with a polynomial of its own, so that a drift or
a change elsewhere does not touch it. A cell that fits badly holds a change or a spike, and counts
for little. CELLS cells make a *span*. At each *knot* between spans, amplitudes that are linear in
time are fitted to the spans around it, and what is subtracted fades from one knot's fit to the
next. The grid is fixed in absolute time.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_detect.detection.algebraic.batch import Batch
from gpu_detect.detection.algebraic.cells import Sums, cut, robustly
from gpu_detect.detection.algebraic.switches import follow_switches
from gpu_detect.kernels.sliding import Cells

CELLS, SHORTEST_CELL = 4, 64
# The weights of the spans around a knot.
TAPER = (1.0, 3.0, 3.0, 1.0)
# Sinusoids share cells unless their periods are this many times apart.
APART = 12
# An amplitude's slope is held back by this share of what is known of the amplitude. That matters
# only where the samples cover a small part of a span, and could not tell the slope.
STIFFNESS = 1e-3
RIDGE = 1e-11
# A channel is left as it is unless the fit explains this many variances for each of its weights.
# Noise gives less than 1.
EVIDENCE = 1.5


def groups(periods: tuple[Fraction, ...]) -> list[tuple[float, ...]]:
    """The periods as samples show them, shortest first, in groups that are fitted together."""
    folded = {abs(1 / period - round(1 / period)) for period in periods} - {0}
    grouped: list[tuple[float, ...]] = []
    for period in sorted(float(1 / frequency) for frequency in folded):
        joins = grouped and period < APART * grouped[-1][-1]
        grouped.append((*grouped.pop(), period) if joins else (period,))
    return grouped


def cell_length(periods: tuple[float, ...], degree: int) -> int:
    """Long enough that the cell's own polynomial cannot pass for a sinusoid."""
    return max(math.ceil(periods[-1] * (degree + 2) / 2), SHORTEST_CELL, 16 * len(periods))


def without_cycles(batch: Batch, periods: tuple[float, ...], degree: int, cuts: np.ndarray) -> Any:
    """The values less these sinusoids. Cells are also cut at the times `cuts`."""
    times, cell = batch.times, cell_length(periods, degree)
    if (extent := int(times[-1] - times[0]) + 1) < CELLS * cell:
        # One span holds everything, and its tables need be no longer than the signal.
        times, cuts, cell = times - times[0], cuts - times[0], min(cell, extent)
        span, wanders = extent, False
    else:
        span, wanders = CELLS * cell, True
    fitted, subtracted = _tables(periods, degree, cell, span, wanders)
    spans, phases = np.divmod(times, span)
    bounds = cut(times, cell, cuts)
    cells = Cells(bounds, phases.astype(np.int32), fitted)
    sums = Sums.of(batch.backend.cell_products(batch.values, cells), degree + 1)
    # No knot sees across a hole of more spans than this, so how long it is does not matter.
    steps = np.minimum(np.diff(spans[bounds[:-1]]), len(TAPER) + 1)
    span_of = np.concatenate([[0], np.cumsum(steps)])
    firsts = np.flatnonzero(np.diff(span_of, prepend=-1))
    shifts = _shifts(periods, span, wanders)

    def fit(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        grams, seen = (_by_span(terms, weights, span_of) for terms in (sums.grams, sums.seen))
        knots = _at_knots(grams, seen, shifts, wanders)
        return knots, knots[:, span_of]

    alone = sums.alone(2 * len(periods))
    knots, explained = robustly(sums, alone, fit)
    knots[explained < EVIDENCE * knots.shape[2] * len(firsts)] = 0
    weights = here = knots[:, span_of]
    if wanders:  # (1 - u) * this knot's fit + u * the next one's, in powers of u
        fade = knots[:, span_of + 1] @ shifts[len(TAPER) // 2 - 1] - here
        none = np.zeros_like(here[..., : 2 * len(periods)])
        weights = np.concatenate([here, none], axis=2) + np.concatenate([none, fade], axis=2)
        middle = (phases[bounds[:-1]] + phases[bounds[1:] - 1]) / (2 * span)
        fitted = here + middle[:, None] * fade
        follow_switches(sums, fitted, alone, weights, 2 * len(periods), CELLS)
    return batch.backend.subtract(batch.values, cells._replace(basis=subtracted), weights)


def _by_span(terms: np.ndarray, weights: np.ndarray, span_of: np.ndarray) -> np.ndarray:
    """Weighted sums of each span's cells, with empty spans at both ends for the knots there."""
    side = len(TAPER) // 2
    flat = terms.reshape(*weights.shape, -1) * weights[..., None]
    total = np.zeros((len(flat), span_of[-1] + 1 + 2 * side, flat.shape[2]))
    rank = np.arange(len(span_of)) - np.searchsorted(span_of, span_of)  # within its span
    for cells in (np.flatnonzero(rank == number) for number in range(rank.max() + 1)):
        total[:, side + span_of[cells]] += flat[:, cells]
    return total.reshape(*total.shape[:2], *terms.shape[2:])


def _at_knots(grams: np.ndarray, seen: np.ndarray, shifts: np.ndarray, wanders: bool) -> np.ndarray:
    """(channels, knots, functions): each knot's fit, in the terms of the span that it starts."""
    knots, size = seen.shape[1] - len(TAPER) + 1, seen.shape[2]
    gram, right = np.zeros_like(grams[:, :knots]), np.zeros_like(seen[:, :knots])
    for start, (taper, shift) in enumerate(zip(TAPER, shifts, strict=True)):
        gram += (taper * shift) @ grams[:, start : start + knots] @ shift.T.copy()
        right += seen[:, start : start + knots] @ (taper * shift.T)
    steady = size // 2 if wanders else size
    known = np.einsum("ckpp->ck", gram[..., :steady, :steady]) / steady
    ridge = np.where(np.arange(size) < steady, RIDGE, STIFFNESS)
    gram /= np.where(known > 0, known, 1)[..., None, None]
    right /= np.where(known > 0, known, np.inf)[..., None]
    return np.linalg.solve(gram + np.diag(ridge), right[..., None])[..., 0]


@lru_cache(maxsize=8)
def _tables(
    periods: tuple[float, ...], degree: int, cell: int, span: int, wanders: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Over one span, in which u runs from 0 to 1: the functions fitted, and those subtracted."""
    time = np.arange(span)
    angles, u = 2 * np.pi * time[:, None] / periods, time[:, None] / span
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    own = np.polynomial.legendre.legvander(2 * (time % cell) / cell - 1, degree)
    powers = [waves, u * waves, u * u * waves] if wanders else [waves]
    return np.column_stack([own, *powers[:2]]).copy("C"), np.hstack(powers)


def _shifts(periods: tuple[float, ...], span: int, wanders: bool) -> np.ndarray:
    """For each span around a knot, the matrix from its own functions to the knot's."""
    shifts = []
    for away in np.arange(len(TAPER)) - len(TAPER) // 2:
        angles = 2 * np.pi * away * span / np.array(periods)
        cos, sin = np.diag(np.cos(angles)), np.diag(np.sin(angles))
        turn = np.block([[cos, -sin], [sin, cos]])
        shifts.append(np.kron([[1, 0], [away, 1]], turn) if wanders else turn)
    return np.array(shifts)
