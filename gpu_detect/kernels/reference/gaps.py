"""Trends are in true time, while windows count present samples.

So the trend's rise over each pause is taken out, and a change at a pause must beat what the channel
does in so long a time.
"""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.samples import few_probes
from gpu_detect.kernels.reference.tile import Tile, median, probes, ranked


def steps_of(tile: Tile) -> np.ndarray:
    """The time since the position before. Equal steps compare equal, whatever their rounding."""
    return np.diff(tile.times, prepend=tile.times[0] - tile.interval).astype(np.float32)


def find_interval(tile: Tile) -> None:
    count = few_probes(tile)
    steps = steps_of(tile)[1:]
    probed = steps[probes(count, len(steps))]
    tile.interval = ranked(probed, count // 4)
    # Where few steps are the usual one, the pauses should cancel on average.
    if 4 * np.sum(probed == tile.interval) < 3 * count:
        reach = min(len(steps), c.CHUNK_MARGIN)
        first = probes(count, tile.count - reach)
        means = (tile.times[first + reach] - tile.times[first]) / reach
        tile.interval = ranked(means.astype(np.float32), count // 4)
    tile.uneven = bool((steps != tile.interval).any())
    least = tile.plan.min_length / (tile.interval if tile.plan.min_length_is_time else 1)
    tile.min_length = max(math.ceil(least - 1e-6), 1)


def _side_slopes(tile: Tile, starts: np.ndarray, way: int) -> np.ndarray:
    """On one side of each start: the slope of the longest chord that agrees with all the shorter
    ones, its error, its reach, and whether it is surely not zero."""
    deviation = np.sqrt(tile.levels[0].loudness[starts // CELL])
    low, high, going = np.full(len(starts), -np.inf), np.full(len(starts), np.inf), True
    found, reach = np.tile([[0], [np.inf], [0], [0]], len(starts)), 2
    while reach <= c.LONGEST_CHORD:
        ends = np.clip(starts + way * reach, 0, tile.count - 1)
        span = tile.times[ends] - tile.times[starts]
        slope = (tile.values[ends] - tile.values[starts]) / span
        error = c.CHORD_ERROR * deviation / np.abs(span)
        going &= (ends != starts) & (slope + error >= low) & (slope - error <= high)
        # One chord alone may owe its slope to a step.
        sure = (low > 0) | (high < 0) | ((reach == 2) & (np.abs(slope) > error))
        found = np.where(going, [slope, error, np.full(len(starts), reach), sure], found)
        low, high, reach = (
            np.maximum(low, slope - error),
            np.minimum(high, slope + error),
            4 * reach,
        )
    return found


def slopes_before(tile: Tile, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope over the pause before each position and its error, or zeros if noise could give
    it. A step or a spike spoils the chords of one side only."""
    before, after = _side_slopes(tile, positions - 1, -1), _side_slopes(tile, positions, 1)
    slope, error, _, sure = np.where(before[1] < after[1], before, after)
    worse = np.maximum(before[1], after[1])
    milder = median(np.column_stack([before[0], after[0], 0 * slope]))
    slope = np.where((worse < 8 * error) & (np.abs(before[0] - after[0]) > worse), milder, slope)
    agreed = (before[2] + after[2] == 2 * c.LONGEST_CHORD) & (np.abs(milder) > worse)
    sure = ((sure > 0) | agreed) & (np.abs(slope) > error)
    return np.where(sure, slope, 0), np.where(sure, error, 0)


def close_gaps(tile: Tile) -> None:
    pauses = steps_of(tile) - tile.interval
    at = np.flatnonzero(pauses[1:]) + 1
    tile.levels[0].differences[at] -= slopes_before(tile, at)[0] * pauses[at]


def drift_variance(tile: Tile, low: int, high: int) -> float:
    """Over the longest pause in these positions, from the level whose bins are that long."""
    low = int(np.clip(low, 1, tile.count - 1))
    pauses = np.diff(tile.times[low - 1 : max(high, low) + 1]) - tile.interval
    pause = pauses.max() / tile.interval
    if pause < 0.5:
        return 0
    # Higher levels are loud with the changes themselves.
    top = tile.top_level
    while top and tile.levels[top].bins < CELL * max(len(tile.changes), 1):
        top -= 1
    number = min(max(math.ceil(math.log2(pause)), 1), top)
    loudness = [v.loudness[v.cell_of(low >> k)] for k, v in enumerate(tile.levels[: number + 1])]
    # A walk's variance over a bin is six times its loudness. White noise does not drift.
    drift = 6 * max(loudness[-1] - 2 * loudness[0] / 2**number, 0)
    growth = np.clip(math.sqrt(loudness[-1] / loudness[-3]), 1, 4) if number > 1 else 1
    at = low + int(pauses.argmax())
    (slope,), (error,) = slopes_before(tile, np.array([at]))
    trend = error * pauses.max() / 2 if slope else _faint_slope(tile, at, pause) * pause
    return drift * growth ** math.log2(pause / 2**number) + trend**2


def _faint_slope(tile: Tile, position: int, pause: float) -> float:
    """A slope per position that is too faint for chords between samples, from chords between wide
    bins. It is the milder of those on the two sides, or zero if noise could give it."""
    # Beside a lone pause, the chords are at least half as long as it is, if any level allows.
    first, last = tile.times.take(
        [position - c.LONGEST_CHORD, position + c.LONGEST_CHORD], mode="clip"
    )
    lone = last - first < (2 * pause + 2 * c.LONGEST_CHORD) * tile.interval
    number = min(tile.top_level, max(5, lone * math.ceil(math.log2(pause / CELL))))
    level, place = tile.levels[number], position >> number
    noise = c.LOWEST_BAR * math.sqrt(2 * level.loudness[level.cell_of(place)])
    sides = (
        level.differences[1 : max(place - 1, 1)][-CELL // 2 :],
        level.differences[place + 3 :][: CELL // 2],
    )
    slopes = [abs(d.mean()) * (abs(d.sum()) > noise) for d in sides if len(d) >= c.NEAR]
    return min(slopes, default=0) / 2**number
