"""From stored samples to a clean pyramid, and how loud each part of it is."""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.tile import Level, Tile, by_cell, median, probes, ranked, widened


def few_probes(tile: Tile) -> int:
    return int(np.clip(tile.count // 8, c.SHORTEST_SIGNAL - 1, 2 * CELL))


def choose_units(tile: Tile, samples: np.ndarray) -> float:
    """Scale the samples by a power of two that brings a typical difference near 1, and return
    it."""
    stored, count = samples.dtype, few_probes(tile)
    if stored.kind in "iu" and stored.itemsize == 8:  # float64 would round these
        origin = samples[len(samples) // 2]
        samples = np.where(samples < origin, -1.0, 1.0) * (
            np.maximum(samples, origin).astype(np.uint64)
            - np.minimum(samples, origin).astype(np.uint64)
        )
    values = samples.astype(np.float64)
    exponents = np.abs(np.diff(values / 2)).view(np.int64) >> 52
    probed = exponents[probes(count, len(exponents))]
    zeros = np.sum(probed == 0)
    exponent = ranked(probed, min((count + zeros) // 2, count - 1))
    if 2 * zeros > count:
        exponent = exponents[exponents > 0].min(initial=2046)
    scale = 1.0 if exponent == 2046 else 2.0 ** max(1022 - int(exponent), -1022)
    tile.values = np.clip(values * scale, -(2.0**400), 2.0**400)
    precision = np.finfo(stored if stored.kind == "f" else np.float64).eps / 2
    sizes = np.minimum(
        np.abs(tile.values[probes(count, tile.count)]) * float(precision), c.LARGEST_DIFFERENCE
    )
    tile.rounding = 2 * ranked(sizes, count * 3 // 4) + c.FLOAT32_LOSS
    return scale


def differences_of(values: np.ndarray) -> np.ndarray:
    return np.clip(np.diff(values, prepend=values[0]), -c.LARGEST_DIFFERENCE, c.LARGEST_DIFFERENCE)


def find_quantum(tile: Tile) -> None:
    """The last digit of a coarse sensor: the smallest move, where it is common and samples often
    repeat. A few equal steps, or a slow square wave, are no such thing."""
    sizes = np.abs(differences_of(tile.values)[1:])
    probed, moves = probes(few_probes(tile), len(sizes)), sizes[sizes > 0]
    if 8 * np.sum(sizes[probed] == 0) <= len(probed):
        return
    digit, tile.moving = moves.min(initial=np.inf), len(moves) / len(sizes)
    digits = np.sum(moves < 1.5 * digit)
    ranges = (np.abs(tile.values[probed] - tile.values[0]) > 1.5 * digit).any()
    if 4 * digits > len(moves) and digits >= CELL // 2 and (ranges or tile.moving > 1 / CELL):
        tile.quantum = digit
    # Samples that are held for a moment, as from a slower sensor, are no flat pieces either.
    elif 1 / (1.5 * c.SHORTEST) < tile.moving < 1 / 4 and len(moves) >= CELL:
        tile.quantum = c.SUSPECT * moves.mean()


def turns_of(differences: np.ndarray, degree: int) -> np.ndarray:
    """Second differences, or higher ones that take out a trend of this degree, as large in white
    noise."""
    turns = np.diff(differences, degree, prepend=np.zeros(degree))
    return np.abs(turns) * math.sqrt(6 / math.comb(2 * degree + 2, degree + 1))


def wild_turns(tile: Tile, level: Level) -> np.ndarray:
    limit = c.WILD * np.sqrt(level.loudness).repeat(CELL)[: level.bins]
    return turns_of(level.differences, tile.trend_degree) > limit


def measure_loudness(tile: Tile, number: int) -> None:
    level, first = tile.levels[number], tile.trend_degree + 1
    cells, near, group = np.arange(level.cells), c.NEAR, 2 * c.NEAR
    # Rounding to the last digit averages out only as far as the samples move.
    averaged = max(min(2 * tile.moving, 1) * 2**number, 1)
    level.floor = tile.rounding**2 + tile.quantum**2 / 12 / averaged

    width = min(CELL, level.bins - first)
    at = np.clip(cells * CELL, first, level.bins - width)[:, None] + np.arange(width)
    turns = turns_of(level.differences, tile.trend_degree)[at]
    kept = turns <= c.TRIM * turns.mean(axis=1, keepdims=True)
    rough = np.mean(
        turns**2 / 6 + (c.FLOAT32_LOSS * level.differences[at]) ** 2, axis=1, where=kept
    )
    if level.cells >= 3:  # one loud cell is more likely a change
        rough = median(rough[np.clip(cells, 1, level.cells - 2)[:, None] + [-1, 0, 1]])

    # A wide mean is precise, and is kept unless the louder side nearby is clearly otherwise.
    starts = range(0, level.cells, group)
    steady = np.array(
        [rough[max(s - near * group, 0) : s + (near + 1) * group].mean() for s in starts]
    )
    steady, side = steady[cells // group], min(near, level.cells)
    ahead = np.convolve(rough, np.ones(side) / side, "valid")
    nearby = np.maximum(ahead.take(cells - near + 1, mode="clip"), ahead.take(cells, mode="clip"))
    least = np.minimum(nearby, 2 * nearby - c.LOUDER * steady)
    level.loudness = np.maximum(np.clip(steady, least, c.LOUDER * nearby), level.floor)

    level.fine = level.loudness
    if number:
        finer = tile.levels[number - 1].fine
        level.fine = (finer[2 * cells] + finer.take(2 * cells + 1, mode="clip")) / 2
    probed = probes(min(level.cells, 2 * CELL), level.cells)
    level.share = median(level.loudness[probed] / level.fine[probed])
    quiet, loud = np.sort(level.loudness[probed])[len(probed) * np.array([1, 7]) // 8]
    level.stuck = max(level.floor, tile.has_baseline * c.STUCK * loud)
    if number == 0:
        tile.unsteady = loud > 2 * quiet


def without_spikes(tile: Tile) -> np.ndarray:
    """The values, with those replaced that follow a wild turn and lie far from the median
    around."""
    level, burst = tile.levels[0], min(tile.min_length - 1, c.BURST)
    if burst == 0:
        return tile.values
    turns = wild_turns(tile, level)
    turns[: tile.trend_degree + 1] = False
    suspects = np.append(turns[1:], False)
    suspects[: c.SHORTEST] |= turns[: c.SHORTEST].any()  # a burst at the start has no first turn
    at = np.flatnonzero(widened(suspects, 0, burst - 1))

    reach = burst - 1 + burst % 2
    offsets = np.arange(-reach, reach + 1)
    around = np.pad(tile.values, reach, "reflect")[at[:, None] + reach + offsets]
    moves = np.diff(around, prepend=around[:, :1])
    usual, noise = median(moves), np.sqrt(level.loudness[at // CELL])
    odd = np.abs(moves - usual[:, None])
    # Beside a step, a slope that bends puts samples off the median by a small part of the step.
    limit = np.maximum(c.SPIKE * np.maximum(noise, median(odd)), odd.max(axis=1) / 2)
    # A slope lost in the noise would only add error to the median.
    middle = median(around - np.where(np.abs(usual) > noise, usual, 0)[:, None] * offsets)
    cleaned = tile.values.copy()
    cleaned[at] = np.where(np.abs(cleaned[at] - middle) > limit, middle, cleaned[at])
    return cleaned


def halved(level: Level) -> Level:
    """The differences of the means of pairs of bins."""
    fine = level.differences[: level.bins // 2 * 2]
    inner = fine[2::2] + (fine[1:-2:2] + fine[3::2]) / 2
    return Level(np.append(0.0, inner)[: level.bins // 2])


def build_pyramid(tile: Tile) -> None:
    del tile.levels[1:]
    while len(tile.levels) < tile.plan.levels:
        tile.levels.append(halved(tile.levels[-1]))


def prepare(tile: Tile) -> None:
    tile.levels = [Level(differences_of(tile.values))]
    measure_loudness(tile, 0)
    tile.levels[0].differences = differences_of(without_spikes(tile))
    build_pyramid(tile)


def take_spread(tile: Tile) -> None:
    """A change in spread is a step in the logarithm of the sample-to-sample moves."""
    level, coarse = tile.levels[0], tile.levels[5]  # whose bins are the cells of level 0
    cells, slopes = np.arange(level.cells), np.zeros(level.cells)
    if coarse.bins >= c.FEWEST_BINS:
        around = np.clip(cells - 2, 1, coarse.bins - 5)[:, None] + np.arange(5)
        slopes = median(coarse.differences[around]) / CELL
    positions, d = np.arange(tile.count), level.differences
    slope = slopes[positions // CELL]
    moves = np.sum(by_cell(np.abs(d - slope) * (positions > 0)), axis=1) / by_cell(
        positions > 0
    ).sum(axis=1)
    # Samples that repeat have no logarithm. Their floor follows the moves around, as a gain would.
    sides = [
        moves.take(cells[:, None] + way * np.arange(c.NEAR), mode="clip").mean(axis=1)
        for way in (-1, 1)
    ]
    floor = (c.SPREAD_FLOOR * np.minimum(*sides)) ** 2 + level.floor
    before, after = d[np.maximum(positions, 1)], d.take(positions + 1, mode="clip")
    tile.values = (
        np.log((before - slope) ** 2 + (after - slope) ** 2 + floor[positions // CELL]) / 2
    )
    tile.rounding, tile.quantum, tile.moving = 0.01, c.SPREAD_QUANTUM, 1
