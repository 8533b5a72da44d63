"""Find the period of a cycle: a sharp peak in a periodogram, refined over the whole tile."""

import math
from typing import NamedTuple

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.tile import Tile


class Peak(NamedTuple):
    amplitude: float
    level: int
    period: float
    start: float  # the time at which its stretch starts


def usual_limit(differences: np.ndarray) -> float:
    """Differences beyond this count for less, so that changes and spikes do not pass for a
    cycle."""
    return c.HUBER * np.abs(differences).mean() + 1e-30


def find_period(tile: Tile) -> float | None:
    numbers = [n for n in range(0, c.PROBED_LEVELS, 3) if tile.levels[n].bins >= 2 * CELL]
    peaks = [peak for number in numbers if (peak := _strongest_peak(tile, number))]
    return _refined(tile, max(peaks, key=lambda peak: peak.amplitude)) if peaks else None


def _strongest_peak(tile: Tile, number: int) -> Peak | None:
    """The largest cycle that stands far above the spectrum on both sides, in a stretch of a
    level."""
    level = tile.levels[number]
    count = min(level.bins - 1, c.PROBE)
    first, size = 1 + (level.bins - 1 - count) // 2, max(1 << (count - 1).bit_length(), 2 * CELL)
    start, width, moves = (
        tile.times[first << number],
        tile.interval * 2**number,
        level.differences[first:][:count],
    )
    limit = usual_limit(moves)
    mean = np.clip(moves, -limit, limit).mean()
    # Wild differences that are too few to come with each cycle are changes, and are left out.
    few = np.sum(np.abs(moves) > limit) < 2 * c.FEWEST_CYCLES
    if tile.uneven:  # put each difference where its time belongs
        grid = start + (np.arange(count) - 0.5) * width
        bins = -(-tile.times.searchsorted(grid) // 2**number)
        present = (bins < level.bins) & (
            tile.times.take(bins << number, mode="clip") < grid + 2 * width
        )
        moves = np.where(present, level.differences.take(bins, mode="clip"), mean)
    taper = (1 - np.cos(2 * np.pi * np.arange(count) / count)) / count
    moves = np.where(few & (np.abs(moves) > limit), 0, np.clip(moves, -limit, limit) - mean)
    power = np.abs(np.fft.rfft(moves * taper, size)[:-1]) ** 2

    k = np.arange(-(-c.FEWEST_CYCLES * size // count), size // 2 - 2)
    stands = (power[k] > power[k - 1]) & (power[k] >= power[k + 1])
    stands &= power[k] >= tile.levels[0].floor / count + tile.rounding**2
    for way in (-1, 1):
        other = k[:, None] + way * (2 * size // count + 1 + np.arange(c.BESIDE))
        mirrored = np.where(other < 1, 2 - other, np.minimum(other, size - 1 - other))
        stands &= power[k] > c.PEAK * np.median(power[mirrored], axis=1)
    amplitudes = np.sqrt(power[k]) / np.sin(np.pi * k / size) * stands
    best = amplitudes.argmax()
    return Peak(amplitudes[best], number, width * size / k[best], start) if stands.any() else None


def _refined(tile: Tile, peak: Peak) -> float | None:
    """From the drift of the cycle's phase between blocks of whole cycles, ever further apart."""
    level, period = tile.levels[peak.level], peak.period
    probed = tile.interval * (min(level.bins, c.PROBE) << peak.level)
    block = period * max(math.floor(probed / (8 * period)), 1)
    start = max(tile.times[0], peak.start - c.PROBE * block)
    blocks = int(min((tile.times[-1] - start) / block, 2 * c.PROBE))
    edges = np.minimum(
        tile.times.searchsorted(start + block * np.arange(blocks + 1)) >> peak.level, level.bins
    )
    limit, times = usual_limit(level.differences), tile.times[:: 2**peak.level][: level.bins]
    moves, frequency, lag = np.clip(level.differences, -limit, limit) / limit, 1 / period, 1
    while True:
        if lag <= 4:
            sums = np.append(0, np.cumsum(moves * np.exp(2j * np.pi * (start - times) * frequency)))
            phasors, tuned = np.diff(sums[edges]), frequency
        early, late = phasors[:-lag], phasors[lag:]
        drift = np.vdot(early, late) * np.exp(2j * np.pi * (tuned - frequency) * lag * block)
        # A cycle keeps its phase. A heartbeat or a passing wave train does not.
        if lag <= 4 and abs(drift) < c.COHERENT * np.sum(abs(early) ** 2 + abs(late) ** 2) / 2:
            return None
        frequency += np.angle(drift) / (math.tau * lag * block)
        if lag >= 2 * blocks // 3:
            return 1 / frequency
        lag = min(4 * lag, 2 * blocks // 3)
