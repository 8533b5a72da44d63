"""The sweep in plain NumPy."""

from typing import Any

import numpy as np

from gpu_detect.kernels import contract as c
from gpu_detect.kernels.contract import BLOCK, Bank, Sweep, Units

BATCH_SAMPLES = 1 << 18


def sweep(samples: Any, units: Units, bank: Bank) -> Sweep:
    channels, blocks = len(samples), -(-samples.shape[1] // BLOCK)
    count = np.zeros(channels, np.int64)
    cleaned = np.zeros((channels, blocks * BLOCK))
    means = np.zeros((channels, blocks))
    roughness = np.zeros((channels, blocks), np.float32)
    gaps, candidates = [], []
    for channel, row in enumerate(samples):
        indices = np.flatnonzero(np.isfinite(row))
        missing = np.diff(indices, prepend=-1) - 1
        gaps += [(channel, at, missing[at]) for at in np.flatnonzero(missing)]
        count[channel] = len(indices)
        if len(indices) == 0:
            continue
        y = despike(convert(row[indices], units.origin[channel], units.scale[channel]))
        used = -(-len(y) // BLOCK)
        cleaned[channel, : len(y)] = y
        means[channel, :used] = block_means(y)
        roughness[channel, :used] = block_roughness(y)
        for number, (level, taps, threshold) in enumerate(zip(*bank, strict=True)):
            v = slide(y, level, taps)
            limit = threshold * cell_noise(v, level)
            candidates += [(channel, at << level, number, v[at]) for at in peaks(v, limit)]
    state = np.full((channels, blocks), c.LOADED, np.uint8)
    found = np.array(candidates, c.CANDIDATE)
    return Sweep(
        count, np.array(gaps, c.GAP), means, roughness, found, cleaned, state, lambda: None
    )


def convert(x: np.ndarray, origin: np.integer, scale: float) -> np.ndarray:
    if x.dtype.kind in "iu" and x.dtype.itemsize == 8:
        high = (x >> 32).astype(float) - float(origin >> 32)
        return high * 2.0**32 + ((x & 0xFFFFFFFF).astype(float) - float(origin & 0xFFFFFFFF))
    with np.errstate(over="ignore"):
        return np.clip(x.astype(float) * scale, -c.LARGEST_SAMPLE, c.LARGEST_SAMPLE)


def differences(y: np.ndarray) -> np.ndarray:
    """y[i] - y[i - 1] in float32, and 0 at the start."""
    d = np.diff(y, prepend=y[0])
    return np.clip(d, -c.LARGEST_DIFFERENCE, c.LARGEST_DIFFERENCE).astype(np.float32)


def block_means(y: np.ndarray) -> np.ndarray:
    starts = np.arange(0, len(y), BLOCK)
    return np.add.reduceat(y, starts) / np.minimum(BLOCK, len(y) - starts)


def block_roughness(y: np.ndarray) -> np.ndarray:
    """The variance of the white noise that would have these second differences."""
    second = np.zeros(len(y), np.float32)
    second[2:] = np.diff(differences(y)[1:])
    return (block_means(second**2) / 6).astype(np.float32)


def despike(y: np.ndarray) -> np.ndarray:
    """Replace spikes. Each is judged on the samples as they came, so order does not matter."""
    roughness, d = block_roughness(y), differences(y)
    blocks = np.arange(len(roughness))
    # A median of three medians of three is nearly as robust as one of nine, and far cheaper.
    recent = (np.maximum(blocks - c.LOOKBACK + 1, 0)[:, None] + np.arange(c.LOOKBACK)) % len(blocks)
    noise = np.sqrt(np.median(np.median(roughness[recent].reshape(-1, 3, 3), axis=2), axis=1))
    # Only samples just after a jump are examined. The previous block says what slope to expect.
    slope = np.concatenate([[0], block_means(d)[:-1]]).astype(np.float32)
    block = np.arange(len(y)) // BLOCK
    jumps = np.abs(d - slope[block]) > np.float32(c.SPIKE) * noise[block]
    jumps[0] = True
    suspects = np.flatnonzero(np.convolve(jumps, np.ones(c.BURST))[: len(y)])
    cleaned = y.copy()
    if len(y) > 2 * c.BURST + 1:
        cleaned[suspects] = without_spikes(y, suspects, noise[block[suspects]])
    return cleaned


def without_spikes(y: np.ndarray, at: np.ndarray, noise: np.ndarray) -> np.ndarray:
    def around(reach: int, first: int) -> np.ndarray:
        """Positions within reach, mirrored at the ends of [first, len(y))."""
        mirrored = first + np.abs(at[:, None] + np.arange(-reach, reach + 1) - first)
        return len(y) - 1 - np.abs(len(y) - 1 - mirrored)

    wide, near = np.maximum(around(2 * c.BURST, 1), 1), around(c.BURST, 0)
    steps = y[wide] - y[wide - 1]
    slope = np.median(steps, axis=1, keepdims=True)
    typical_jump = np.median(np.abs(steps - slope), axis=1)
    sharpest = np.abs(np.diff(steps[:, c.BURST : -c.BURST])).max(axis=1)
    # A slope lost in the noise would only add error to the median.
    slope = np.where(np.abs(slope) > noise[:, None], slope, 0)
    median = np.median(y[near] - slope * (near - at[:, None]), axis=1)
    off = np.abs(y[at] - median)
    factor = np.where(off > sharpest, c.PEAK_OVER_JUMPS, c.SPIKE_OVER_JUMPS)
    limit = np.maximum(c.SPIKE * noise.astype(float), factor * typical_jump)
    return np.where(off > limit, median, y[at])


def slide(y: np.ndarray, level: int, taps: np.ndarray) -> np.ndarray:
    """A filter's output on the edge before each whole bin, and 0 where it does not fit."""
    d = differences(y)
    for _ in range(level):  # the differences of the means of pairs
        pairs = len(d) // 2
        before = np.concatenate([np.zeros(1, np.float32), d])[0 : 2 * pairs : 2]
        d = np.float32(0.5) * (before + d[1 : 2 * pairs : 2]) + d[0 : 2 * pairs : 2]
    v = np.zeros(len(d), np.float32)
    if len(d) >= c.TAPS:
        v[c.TAPS // 2 : len(d) - c.TAPS // 2 + 1] = np.correlate(d[1:], taps)
    return v


def cell_noise(v: np.ndarray, level: int) -> np.ndarray:
    """The noise at each output. Only whole parts count, and a cell with none has no noise."""
    part, cell = c.PART >> level, c.CELL >> level
    noise = np.zeros(len(v), np.float32)
    for start in range(0, len(v), cell):
        outputs = v[start : start + cell]
        energy = (outputs[: len(outputs) // part * part].reshape(-1, part) ** 2).mean(axis=1)
        if len(energy):
            quarters = np.arange(0, len(energy), c.QUARTER // c.PART)
            noise[start : start + cell] = np.sqrt(np.minimum.reduceat(energy, quarters).mean())
    return noise


def peaks(v: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Outputs above the limit and their neighbours. Of equals, the first is the peak."""
    height = np.pad(np.abs(v), 1)
    middle = height[1:-1]
    return np.flatnonzero((middle > limit) & (middle > height[:-2]) & (middle >= height[2:]))
