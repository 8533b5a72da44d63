"""Trends are in true time, while windows count present samples.

So the trend's rise over each pause is taken out, and a change at a pause must beat what the channel
does in so long a time.
"""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.samples import few_probes
from gpu_detect.kernels.reference.tile import Tile, probes, ranked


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
    slope, error, held, sure = np.where(before[1] < after[1], before, after)
    worse, apart = np.maximum(before[1], after[1]), np.abs(before[0] - after[0])
    straight = before[2] + after[2] == 2 * c.LONGEST_CHORD
    milder = np.median([before[0], after[0], 0 * slope], axis=0)
    slope = np.where((worse < 8 * error) & (apart > worse), milder, slope)
    sure = ((sure > 0) | (straight & (np.abs(milder) > worse))) & (np.abs(slope) > error)

    # A slope carries over a pause only if it holds for as long beside it.
    pauses = steps_of(tile)[positions] - tile.interval
    reach = np.minimum(pauses / tile.interval, c.LONGEST_CHORD).astype(int)
    holds = reach <= held
    for start, end in ((positions - 1, positions - 1 - reach), (positions, positions + reach)):
        end = end.clip(0, tile.count - 1)
        rise = slope * (tile.times[end] - tile.times[start])
        holds |= np.abs(tile.values[end] - tile.values[start] - rise) < np.abs(rise) / 2
    slope, error = np.where(sure & holds, [slope, error], 0)

    # Between two different lines, a corner within the pause could give any slope between theirs.
    across = (tile.values[positions] - tile.values[positions - 1]) / (pauses + tile.interval)
    between = np.median([before[0], after[0], across], axis=0)
    noise = c.SPIKE * np.sqrt(tile.levels[0].loudness[positions // CELL])
    corner = straight & (apart > 3 * worse) & (2 * apart * pauses > noise)
    corner &= np.abs(across - between) * pauses < noise + worse * pauses
    return np.where(corner, between, slope), np.where(corner, worse, error)


def close_gaps(tile: Tile) -> None:
    pauses = steps_of(tile) - tile.interval
    at = np.flatnonzero(pauses[1:]) + 1
    tile.levels[0].differences[at] -= slopes_before(tile, at)[0] * pauses[at]


def _longest_pause(tile: Tile, low: int, high: int) -> tuple[int, float]:
    """Among these positions: the one after it, and its length in intervals."""
    low = int(np.clip(low, 1, tile.count - 1))
    steps = np.diff(tile.times[low - 1 : max(high, low) + 1])
    return low + int(steps.argmax()), steps.max() / tile.interval - 1


def bend_variance(tile: Tile, position: int, window: int) -> float:
    """That of the change in slope over a pause within a corner's window, from the bends beside
    it."""
    at, pause = _longest_pause(tile, position - window // 2, position + window // 2)
    if 2 * pause < window:
        return 0
    number = min(max(int(math.log2(pause)) - 2, 0), tile.top_level)
    d, place, bends = tile.levels[number].differences, at >> number, [0.0]
    for side in (d[1 : max(place - 1, 1)][::-1], d[place + 2 :]):
        if count := min(int(pause) >> number + 2, len(side) // 2):
            bend = side[:count].sum() - side[count : 2 * count].sum()
            bends.append(abs(bend) * pause / (count << number) ** 2)
    return max(bends) ** 2 / 4


def drift_variance(tile: Tile, measured_on: int, low: int, high: int) -> float:
    """Over the longest pause in these positions, from the levels above the one that measured a
    change, up to the one whose bins are as long as the pause."""
    low = int(np.clip(low, 1, tile.count - 1))
    at, pause = _longest_pause(tile, low, high)
    if pause < 0.5:
        return 0
    # Higher levels are loud with the changes themselves.
    top = tile.top_level
    while top and tile.levels[top].bins < CELL * max(len(tile.changes), 1):
        top -= 1
    number = min(max(math.ceil(math.log2(pause)), 1), top)
    loudness = np.array(
        [v.loudness[v.cell_of(low >> k)] for k, v in enumerate(tile.levels[: number + 1])]
    )
    white, finer = loudness[0] / 2 ** np.arange(number + 1), np.append(loudness[0], loudness[:-1])
    # A walk's variance over a bin is six times its loudness, which doubles with each level. Noise
    # whose loudness halves does not drift.
    walks = np.minimum(6 * (loudness - 2 * white), 8 * loudness - 4 * finer).clip(0)
    red = np.maximum(loudness - white, loudness / 8)
    growth = np.clip(math.sqrt(red[-1] / red[-3]), 1, 4) if number > 1 else 1
    walks[-1] *= growth ** math.log2(pause / 2**number)
    (slope,), (error,) = slopes_before(tile, np.array([at]))
    trend = pause * (error * tile.interval / 2 if slope else _faint_slope(tile, at, pause))
    return walks[min(measured_on + c.REVIEW + 1, number) :].max() + trend**2


def _faint_slope(tile: Tile, position: int, pause: float) -> float:
    """A slope per position that is too faint for chords between samples, from chords between wide
    bins. A change may steepen one side, so the milder side counts most."""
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
    mild, steep = min(slopes, default=0), max(slopes, default=0)
    return ((3 * mild + steep) / 4 if lone else mild) / 2**number
