"""Block summaries and spike removal, on one channel's present samples."""

import numpy as np

from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import (
    BLOCK,
    BURST,
    LARGEST_DIFFERENCE,
    LOOKBACK,
    SPIKE,
    SPIKE_OVER_JUMPS,
)

f32 = np.float32


@inner
def summarise(
    y: np.ndarray, d: np.ndarray, means: np.ndarray, roughness: np.ndarray, first: int, last: int
) -> None:
    """Fill in the differences, means and roughness of blocks [first, last)."""
    start, stop = max(first * BLOCK, 1), min(last * BLOCK, len(y))
    here, before, out = y[start:stop], y[start - 1 : stop], d[start:stop]
    for i in range(len(out)):
        out[i] = min(max(here[i] - before[i], -LARGEST_DIFFERENCE), LARGEST_DIFFERENCE)
    for block in range(first, last):
        start = block * BLOCK
        total, energy = 0.0, f32(0)
        if block > 0 and start + BLOCK <= len(y):  # a fixed count unrolls into vector code
            values, steps = y[start:], d[start - 1 :]
            for i in range(BLOCK):
                total += values[i]
            for i in range(BLOCK):
                energy += (steps[i + 1] - steps[i]) ** 2
            means[block], roughness[block] = total / BLOCK, energy / f32(6 * BLOCK)
        else:
            count = min(BLOCK, len(y) - start)
            for i in range(start, start + count):
                total += y[i]
                if i >= 2:
                    energy += (d[i] - d[i - 1]) ** 2
            means[block], roughness[block] = total / count, energy / (6 * count)


@inner
def middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inner
def recent_noise(roughness: np.ndarray, noise: np.ndarray) -> None:
    """Each block's noise, from a median of three medians of three blocks up to it."""
    r, blocks = roughness, len(roughness)
    for i in range(LOOKBACK):  # a short channel repeats its blocks
        noise[i] = r[i % blocks]
    n = noise
    first = middle(middle(n[0], n[1], n[2]), middle(n[3], n[4], n[5]), middle(n[6], n[7], n[8]))
    for i in range(LOOKBACK):
        noise[i] = np.sqrt(first)
    out = noise[LOOKBACK - 1 :]
    for i in range(blocks - LOOKBACK + 1):
        early, late = middle(r[i], r[i + 1], r[i + 2]), middle(r[i + 6], r[i + 7], r[i + 8])
        out[i] = np.sqrt(middle(early, middle(r[i + 3], r[i + 4], r[i + 5]), late))


@inner
def median(values: np.ndarray) -> float:
    """The median of a few values, by counting, which needs no branch that could be mispredicted."""
    found = -np.inf
    for value in values:
        below = 0
        for i in range(len(values)):
            below += values[i] < value
        found = max(found, value if below <= len(values) // 2 else -np.inf)
    return found


@inner
def mirrored(i: int, first: int, last: int) -> int:
    return last - abs(last - first - abs(i - first))


@inner
def without_spike(y: np.ndarray, at: int, noise: float, work: np.ndarray) -> float:
    last, reach = len(y) - 1, 2 * BURST
    steps, near = work[: 2 * reach + 1], work[2 * reach + 1 : 3 * reach + 2]
    if reach < at <= last - reach:
        # Most suspects are ordinary: within the limit of half their neighbours on either side,
        # and with too few steep steps around them for a slope to be taken off.
        above = below = rising = falling = 0
        around = y[at - reach - 1 : at + reach + 1]
        for i in range(2 * BURST + 1):
            above += around[i + BURST + 1] - y[at] > SPIKE * noise
            below += y[at] - around[i + BURST + 1] > SPIKE * noise
        for i in range(len(steps)):
            rising += around[i + 1] - around[i] > noise
            falling += around[i] - around[i + 1] > noise
        if max(above, below) <= BURST and max(rising, falling) <= reach:
            return y[at]
    for i in range(len(steps)):
        j = max(mirrored(at + i - reach, 1, last), 1)
        steps[i] = y[j] - y[j - 1]
    slope = median(steps)
    kept_slope = slope if abs(slope) > noise else 0.0
    for i in range(len(near)):
        j = mirrored(at + i - BURST, 0, last)
        near[i] = y[j] - kept_slope * (j - at)
    centre = median(near)
    if abs(y[at] - centre) <= SPIKE * noise:
        return y[at]
    for i in range(len(steps)):
        steps[i] = abs(steps[i] - slope)
    return centre if abs(y[at] - centre) > SPIKE_OVER_JUMPS * median(steps) else y[at]


@inner
def find_spikes(
    y: np.ndarray, d: np.ndarray, noise: np.ndarray, spikes: np.ndarray, work: np.ndarray
) -> int:
    """List (position, replacement) pairs in `spikes`, and return how many there are."""
    found, suspect_until, slope = 0, BURST, f32(0)
    for start in range(0, len(y), BLOCK):
        level = noise[start // BLOCK]
        limit, steps = f32(SPIKE) * level, d[start:]  # d is padded to whole blocks
        jumps, total = np.int32(0), f32(0)
        for i in range(BLOCK):
            jumps |= np.int32(abs(steps[i] - slope) > limit)
            total += steps[i]
        if jumps or start < suspect_until:
            for at in range(start, min(start + BLOCK, len(y))):
                if abs(d[at] - slope) > limit:
                    suspect_until = at + BURST
                if at < suspect_until:
                    value = without_spike(y, at, np.float64(level), work)
                    spikes[found, 0], spikes[found, 1] = at, value
                    found += value != y[at]
        slope = total / f32(BLOCK)
    return found


@inner
def clean(
    y: np.ndarray,
    d: np.ndarray,
    means: np.ndarray,
    roughness: np.ndarray,
    noise: np.ndarray,
    spikes: np.ndarray,
    work: np.ndarray,
) -> None:
    """Remove spikes from `y` in place, and leave its differences and block summaries."""
    blocks = len(means)
    d[0] = 0
    for i in range(len(y), blocks * BLOCK):
        d[i] = 0
    # Short stretches stay in the first-level cache between the loops of `summarise`.
    for first in range(0, blocks, 32):
        summarise(y, d, means, roughness, first, min(first + 32, blocks))
    if len(y) <= 2 * BURST + 1:
        return
    recent_noise(roughness, noise)
    found = find_spikes(y, d, noise, spikes, work)
    for k in range(found):
        y[int(spikes[k, 0])] = spikes[k, 1]
    for k in range(found):
        at = int(spikes[k, 0])
        summarise(y, d, means, roughness, at // BLOCK, min((at + 2) // BLOCK + 1, blocks))
