"""Block summaries and spike removal, on one channel's present samples."""

from typing import NamedTuple

import numpy as np

from gpu_detect.kernels.compiled import f32, i64, inner
from gpu_detect.kernels.contract import (
    BLOCK,
    BURST,
    LARGEST_DIFFERENCE,
    LOOKBACK,
    PEAK_OVER_JUMPS,
    SPIKE,
    SPIKE_OVER_JUMPS,
)
from gpu_detect.kernels.lanes import WIDTH, delayed, largest, load, narrow, spread, store, total


class Blocks(NamedTuple):
    """One channel's samples and differences, and what is known of each block."""

    y: np.ndarray
    d: np.ndarray  # empty where no narrow filter needs them
    means: np.ndarray
    roughness: np.ndarray
    jumps: np.ndarray  # the largest departure of a difference from the expected slope


@inner
def expected_slope(y: np.ndarray, block: int) -> float:
    """The mean difference over the block before."""
    end = block * BLOCK - 1
    return f32((y[np.uint64(end)] - y[max(end - BLOCK, 0)]) / BLOCK if block else 0.0)


@inner
def difference(y: np.ndarray, i: int) -> float:
    return f32(min(max(y[i] - y[max(i - 1, 0)], -LARGEST_DIFFERENCE), LARGEST_DIFFERENCE))


@inner
def summarise_whole(blocks: Blocks, first: int, last: int) -> None:
    y, d = blocks.y, blocks.d
    high, low = spread(f32(LARGEST_DIFFERENCE)), spread(f32(-LARGEST_DIFFERENCE))
    earlier = spread(difference(y, first * BLOCK - 1))
    for block in range(first, last):
        sums, slope = spread(0.0), spread(expected_slope(y, block))
        energy = jumps = spread(f32(0))
        for k in range(BLOCK // WIDTH):
            i = block * BLOCK + k * WIDTH
            here = load(y, i)
            steps = min(max(narrow(here - load(y, i - 1)), low), high)
            if len(d):
                store(d, i, steps)
            second, earlier = steps - delayed(earlier, steps), steps
            sums, energy = sums + here, energy + second * second
            jumps = max(jumps, abs(steps - slope))
        at = np.uint64(block)
        blocks.means[at] = total(sums) * (1 / BLOCK)
        blocks.roughness[at] = total(energy) * f32(1 / (6 * BLOCK))
        blocks.jumps[at] = largest(jumps)


@inner
def summarise(blocks: Blocks, block: int) -> None:
    """Any one block, the first and the last included."""
    y, d = blocks.y, blocks.d
    start, stop = block * BLOCK, min((block + 1) * BLOCK, len(y))
    if start > 0 and stop - start == BLOCK:
        summarise_whole(blocks, block, block + 1)
        return
    sums = energy = 0.0
    for i in range(start, stop):
        if len(d):
            d[i] = difference(y, i)
        sums += y[i]
        energy += (difference(y, i) - difference(y, i - 1)) ** 2 if i >= 2 else 0.0
    blocks.means[block] = sums / (stop - start)
    blocks.roughness[block] = energy / (6 * (stop - start))
    blocks.jumps[block] = np.inf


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
    off, sharpest = abs(y[at] - centre), 0.0
    if off <= SPIKE * noise:
        return y[at]
    for i in range(reach - BURST, reach + BURST):
        sharpest = max(sharpest, abs(steps[i + 1] - steps[i]))
    for i in range(len(steps)):
        steps[i] = abs(steps[i] - slope)
    factor = PEAK_OVER_JUMPS if off > sharpest else SPIKE_OVER_JUMPS
    return centre if off > factor * median(steps) else y[at]


@inner
def find_spikes(blocks: Blocks, noise: np.ndarray, spikes: np.ndarray, work: np.ndarray) -> int:
    """List (position, replacement) pairs in `spikes`, and return how many there are."""
    y = blocks.y
    found, suspect_until = 0, BURST
    for block in range(len(blocks.means)):
        start, limit = block * BLOCK, f32(SPIKE) * noise[block]
        if blocks.jumps[block] > limit or start < suspect_until:
            slope = expected_slope(y, block)
            for at in range(start, min(start + BLOCK, len(y))):
                if abs(difference(y, at) - slope) > limit:
                    suspect_until = at + BURST
                if at < suspect_until:
                    value = without_spike(y, at, np.float64(noise[block]), work)
                    spikes[found, 0], spikes[found, 1] = at, value
                    found += value != y[at]
    return found


@inner
def clean(blocks: Blocks, noise: np.ndarray, spikes: np.ndarray, work: np.ndarray) -> None:
    """Remove spikes from the samples in place, and fill in the rest of `blocks`."""
    count, whole = len(blocks.means), len(blocks.y) // BLOCK
    summarise(blocks, i64(0))
    if whole > 1:
        summarise_whole(blocks, i64(1), whole)
    summarise(blocks, count - 1)
    if len(blocks.y) <= 2 * BURST + 1:
        return
    recent_noise(blocks.roughness, noise)
    found = find_spikes(blocks, noise, spikes, work)
    for k in range(found):
        blocks.y[int(spikes[k, 0])] = spikes[k, 1]
    for k in range(found):
        at = int(spikes[k, 0])
        for block in range(at // BLOCK, min((at + 2) // BLOCK + 1, count)):
            summarise(blocks, block)
