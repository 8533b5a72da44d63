"""Learn a level's noise as an autoregression, without the changes that are in it."""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.filters import make_filters
from gpu_detect.kernels.reference.samples import wild_turns
from gpu_detect.kernels.reference.tile import (
    ORDER,
    Level,
    Model,
    Tile,
    by_cell,
    median,
    probes,
    widened,
)

STRETCH = 4  # cells


def blocked_places(tile: Tile, number: int) -> np.ndarray:
    """The differences of a level that a known change touches, and the first, which is none."""
    blocked = np.arange(tile.levels[number].bins) == 0
    for change in tile.changes:
        blocked[change.first >> number : -(-(change.stop - 1) // 2**number) + 1] = True
    return blocked


def clear_places(blocked: np.ndarray, taps: int) -> np.ndarray:
    """Those whose window holds no blocked difference, and does not run over the end."""
    return ~widened(np.append(blocked, True), taps // 2, taps // 2)[:-1]


def slide(level: Level, kind: int, clear: np.ndarray) -> np.ndarray:
    """A filter's squared output, by cell, and zero where it is not clear."""
    taps = level.model.taps[kind]
    out = np.correlate(np.pad(level.differences, len(taps) // 2), taps)
    return by_cell(np.where(clear, out**2, 0))


def learn(tile: Tile, number: int, taps: int, finer_peaks: bool) -> None:
    """Changes that are not yet known must not be learnt as noise. So wild differences are left out,
    with what the finer level found suspect, and then what the first filters do."""
    level, plan, blocked = tile.levels[number], tile.plan, blocked_places(tile, number)
    cells = np.arange(level.cells)
    if level.cells > c.TRAINING // CELL:  # stretches spread over the level
        middles = probes(c.TRAINING // CELL // STRETCH, level.cells)
        cells = (middles[:, None] - STRETCH // 2 + np.arange(STRETCH)).ravel()
    marks = blocked | wild_turns(tile, level)
    if finer_peaks:
        finer = tile.levels[number - 1].outputs[0]
        places = finer.places[finer.peaks > c.SUSPECT**2 * finer.density]
        marks[np.concatenate([places // 2, (places + 1) // 2]).clip(max=level.bins - 1)] = True
    marks = by_cell(marks, True)[cells]
    stuck = level.loudness[cells] <= level.stuck
    marks[stuck] |= stuck.mean() < 3 / 4

    def leave_out(onsets: np.ndarray) -> None:
        """A change that settles slowly goes on after its onset."""
        settling = min(int(c.FITS * plan.settling) >> number, ORDER)
        stretches = onsets.reshape(-1, STRETCH * CELL if level.cells > len(cells) else onsets.size)
        marks[:] |= np.reshape([widened(row, 0, settling) for row in stretches], marks.shape)

    if plan.settling:  # a smooth change has no wild turn, but it is steep
        sizes = np.abs(by_cell(level.differences)[cells])
        leave_out(sizes > c.SUSPECT * median(sizes.ravel()) / 0.6745)
    level.model = _fit(tile, number, cells, marks, taps)
    if level.model.is_white:
        return
    limit = c.SUSPECT**2 * level.model.variance * level.loudness[cells, None]
    suspects, clear = np.zeros_like(marks), clear_places(blocked, taps)
    for kind in range(plan.kinds):
        if number >= plan.first_level[kind]:
            suspects |= slide(level, kind, clear)[cells] > limit
    if (suspects & ~marks).any():
        leave_out(suspects & ~marks)
        level.model = _fit(tile, number, cells, marks, taps)


def _dither(count: int) -> np.ndarray:
    """Differences of fixed white noise, which keeps a noiseless signal from being predicted
    exactly."""
    hashed = np.arange(count + 1, dtype=np.uint32) * np.uint32(2654435761)
    hashed = (hashed ^ hashed >> 15) * np.uint32(2246822519)
    return np.diff(((hashed ^ hashed >> 13) >> 8) * 2.0**-24) * math.sqrt(12)


def _remove_trend(d: np.ndarray, degree: int) -> tuple[float, int]:
    """Take a steep slope out of a run of differences, or two if it plainly has a corner, since an
    autoregression would learn a steady slope as one that keeps changing. Returns the energy taken,
    and the corner."""
    count = len(d)
    if degree > 1 and (powers := min(degree, 2 * count // c.FEWEST_BINS)):
        basis = np.linalg.qr(np.vander(np.linspace(-1, 1, count), powers))[0]
        d -= basis @ (basis.T @ d)
    if count < c.FEWEST_BINS:
        return 0, 0
    off_line = np.append(0, np.cumsum(d - d.mean()))
    places = np.arange(c.FEWEST_BINS, count - c.FEWEST_BINS + 1)
    gains = off_line[places] ** 2 * count / (places * (count - places))
    best = gains.max(initial=0)
    corner = places[gains.argmax()] if best * count > c.SUSPECT**2 * (count * d.var() - best) else 0
    if not corner and abs(d.sum()) <= c.SUSPECT * np.abs(off_line).max():
        return 0, 0
    taken = count * d.mean() ** 2 + (best if corner else 0)
    for part in np.split(d, [corner] if corner else []):
        part -= part.mean()
    return taken, corner


def _fit(tile: Tile, number: int, cells: np.ndarray, marks: np.ndarray, taps: int) -> Model:
    """Burg's method, on the runs of differences that the marks leave."""
    level, free = tile.levels[number], ~marks.ravel()
    d = by_cell(level.differences)[cells].ravel()
    forward = (d + (math.sqrt(level.floor) + c.FLOAT32_LOSS * np.abs(d)) * _dither(len(d))) * free
    weights, run = (1 / level.loudness[cells]).repeat(CELL), np.zeros(free.size)
    slopes = 0.0
    for start in range(0, free.size, STRETCH * CELL):
        ends = np.flatnonzero(np.diff(free[start:][: STRETCH * CELL], prepend=False, append=False))
        for first, stop in start + ends.reshape(-1, 2):
            taken, corner = _remove_trend(forward[first:stop], tile.trend_degree)
            slopes += taken * weights[first]
            run[first:stop] = (
                np.concatenate([np.arange(corner), np.arange(stop - first - corner)]) + 1
            )

    reflection, terms, errors = np.zeros((3, CELL))
    backward, orders = forward, 0
    for order in range(1, min(ORDER, level.bins // 3) + 1):
        if np.sum(run > order) < c.FEWEST_BINS:
            break
        backward, w = np.append(0, backward[:-1]), weights * (run > order)
        energy = w @ (forward**2 + backward**2)
        k = np.clip(2 * w @ (forward * backward) / (energy + 1e-30), -c.STABLE, c.STABLE)
        orders, reflection[order], terms[order] = order, k, np.sum(run > order)
        errors[order] = energy / (2 * terms[order])
        forward, backward = forward - k * backward, backward - k * forward

    # Keep the low orders that pay for themselves, and take the rest from the walk that fits them
    # best.
    walks = tile.plan.walks.astype(float)
    gains = terms * (reflection - walks) ** 2 / (1 - reflection**2)
    costs = gains.sum(axis=1, keepdims=True) - gains.cumsum(axis=1) + c.ORDER_COST * np.arange(CELL)
    costs[1:] += c.WALK_COST
    walk, order = divmod(int(costs[:, : orders + 1].argmin()), orders + 1)
    kept = np.where(np.arange(CELL) <= order, reflection, walks[walk])
    # The error is measured at the last order kept, and the others follow from it.
    variance = errors[order] / np.prod(1 - kept[1:order] ** 2)
    if order == 0:
        variance = errors[1] * (1 - reflection[1] ** 2) / (1 - kept[1] ** 2) if orders else 2
    variance = max(variance, 1e-6)
    slope_variance = slopes / (free.sum() + 1) / variance
    filters = make_filters(tile, number, kept, slope_variance, taps)
    return Model(order, order == walk == 0, variance, slope_variance, *filters)
