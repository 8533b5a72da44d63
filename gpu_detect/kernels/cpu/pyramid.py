"""The narrow annihilators, on a pyramid of one channel's differences."""

import numpy as np

from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import CELL, PART, QUARTER, TAPS, Bank

f32 = np.float32
REACH = TAPS // 2


@inner
def halve(d: np.ndarray, out: np.ndarray) -> None:
    """From the differences of bin means, those of the means of pairs of bins."""
    out[0] = 0
    source, target = d[1:], out[1:]
    for i in range(len(target)):
        target[i] = f32(0.5) * (source[2 * i] + source[2 * i + 2]) + source[2 * i + 1]


@inner
def slide(d: np.ndarray, taps: np.ndarray, first: int, v: np.ndarray) -> None:
    """The outputs from bin `first` on, with 0 where the filter does not fit."""
    start = min(max(REACH - first, 0), len(v))
    stop = max(min(len(d) - REACH + 1 - first, len(v)), start)
    for i in range(start):
        v[i] = 0
    for i in range(stop, len(v)):
        v[i] = 0
    x, out = d[first + start - REACH + 1 :], v[start:stop]
    a, b, c, e, f, g, h = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6]
    for i in range(len(out)):
        early = a * x[i] + b * x[i + 1] + c * x[i + 2] + e * x[i + 3]
        out[i] = early + (f * x[i + 4] + g * x[i + 5] + h * x[i + 6])


@inner
def energy_of(v: np.ndarray) -> float:
    """The sum of squares of a multiple of 8 values. Fixed counts unroll into vector code."""
    total = f32(0)
    if len(v) == PART:
        for i in range(PART):
            total += v[i] * v[i]
    elif len(v) == PART // 2:
        for i in range(PART // 2):
            total += v[i] * v[i]
    elif len(v) == PART // 4:
        for i in range(PART // 4):
            total += v[i] * v[i]
    else:
        for value in v:
            total += value * value
    return total


@inner
def cell_noise(v: np.ndarray, level: int) -> float:
    part, per_quarter = PART >> level, QUARTER // PART
    parts, total, quarters = len(v) // part, f32(0), 0
    for first in range(0, parts, per_quarter):
        least = f32(np.inf)
        for k in range(first, min(first + per_quarter, parts)):
            least = min(least, energy_of(v[k * part : (k + 1) * part]))
        total += least
        quarters += 1
    return np.sqrt(total / f32(max(quarters, 1) * part))


@inner
def any_above(v: np.ndarray, limit: float) -> bool:
    above = np.int32(0)
    for i in range(len(v)):
        above |= np.int32(abs(v[i]) > limit)
    return above != 0


@inner
def list_peaks(
    d: np.ndarray,
    bank: Bank,
    number: int,
    cell: int,
    fixed_limit: float,
    v: np.ndarray,
    candidates: np.ndarray,
    found: int,
) -> int:
    """Append one filter's peaks in one cell, as far as there is room, and return the new count."""
    level = bank.levels[number]
    first = (cell * CELL) >> level
    count = min(CELL >> level, len(d) - first)
    if count <= 0:
        return found
    slide(d, bank.taps[number], first - 1, v[: count + 2])  # with a neighbour at each end
    own = v[1 : count + 1]
    limit = fixed_limit if fixed_limit >= 0 else bank.thresholds[number] * cell_noise(own, level)
    for start in range(0, count, PART):
        if any_above(own[start : start + PART], limit):
            for i in range(start, min(start + PART, count)):
                height = abs(own[i])
                if height > limit and height > abs(v[i]) and height >= abs(v[i + 2]):
                    if found < len(candidates):
                        row = candidates[found]
                        row["position"], row["filter"] = (first + i) << level, number
                        row["value"] = own[i]
                    found += 1
    return found


@inner
def nominate(
    pyramid: np.ndarray,
    length: int,
    bank: Bank,
    limits: np.ndarray,
    v: np.ndarray,
    candidates: np.ndarray,
    found: int,
) -> int:
    """Append a channel's candidates. `pyramid` starts with its `length` differences."""
    start, level, first_filter = 0, 0, 0
    while first_filter < len(bank.levels) and length >> level >= TAPS:
        d = pyramid[start : start + (length >> level)]
        last_filter = first_filter
        while last_filter < len(bank.levels) and bank.levels[last_filter] == level:
            last_filter += 1
        for cell in range(-(-length // CELL)):
            for number in range(first_filter, last_filter):
                found = list_peaks(d, bank, number, cell, limits[number], v, candidates, found)
        start, level, first_filter = start + len(d), level + 1, last_filter
        if first_filter < len(bank.levels):
            halve(d, pyramid[start : start + (length >> level)])
    return found
