"""The narrow annihilators, on a pyramid of one channel's differences."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_detect.kernels.compiled import f32, i64, inner
from gpu_detect.kernels.contract import CELL, PART, QUARTER, TAPS, Bank
from gpu_detect.kernels.lanes import (
    WIDTH,
    evens,
    first_lane,
    lanes_above,
    load,
    spread,
    store,
    total,
)

REACH = TAPS // 2
GROUP = 4 * WIDTH  # outputs are passed over this many at a time while none stands out


class Work(NamedTuple):
    outputs: np.ndarray  # of one filter in one cell
    parts: np.ndarray  # their energy in each part of the cell
    candidates: np.ndarray


@inner
def halve(d: np.ndarray, out: np.ndarray) -> None:
    """From the differences of bin means, those of the means of pairs. Overruns `out` a little."""
    half = spread(f32(0.5))
    for i in range(1, len(out), WIDTH):
        j, k = 2 * i, 2 * i + WIDTH
        early = half * (load(d, j - 1) + load(d, j + 1)) + load(d, j)
        store(out, i, evens(early, half * (load(d, k - 1) + load(d, k + 1)) + load(d, k)))
    out[0] = 0


@inner
def outputs(d: np.ndarray, taps: Any, at: int) -> Any:
    """The filter on the edges before bin `at` and those after it."""
    j = at - REACH + 1
    summed = spread(taps[0]) * load(d, j) + spread(taps[1]) * load(d, j + 1)
    for k in range(2, TAPS - 1):
        summed = summed + spread(taps[k]) * load(d, j + k)
    return summed


@inner
def output(d: np.ndarray, taps: Any, at: int) -> float:
    """One of them, rounded exactly as among the others, or 0 where the filter does not fit."""
    return first_lane(outputs(d, taps, at)) if REACH <= at <= len(d) - REACH else f32(0)


@inner
def slide(d: np.ndarray, taps: Any, first: int, v: np.ndarray) -> None:
    """Fill `v` with the outputs from bin `first` on. Overruns it a little."""
    start = min(max(REACH - first, 0), len(v))
    stop = max(min(len(v), len(d) - REACH + 1 - first), start)
    for i in range(start, stop, WIDTH):
        store(v, i, outputs(d, taps, first + i))
    for i in range(start):
        v[i] = 0
    for i in range(stop, len(v)):
        v[i] = 0


@inner
def measure_parts(v: np.ndarray, part: int, energies: np.ndarray) -> None:
    for number in range(len(v) // part):
        energy = spread(f32(0))
        for i in range(number * part, (number + 1) * part, WIDTH):
            energy = energy + load(v, i) * load(v, i)
        energies[number] = total(energy)


@inner
def cell_noise(energy: np.ndarray, part: int) -> float:
    summed, quarters = f32(0), 0
    for first in range(0, len(energy), QUARTER // PART):
        least = energy[first]
        for k in range(first + 1, min(first + QUARTER // PART, len(energy))):
            least = min(least, energy[k])
        summed += least
        quarters += 1
    return np.sqrt(summed / f32(max(quarters, 1) * part))


@inner
def list_peaks(
    d: np.ndarray, bank: Bank, number: int, cell: int, noise: float, work: Work, found: int
) -> int:
    """Append one filter's peaks in one cell, as far as there is room, and return the new count."""
    level, t = bank.levels[number], bank.taps[number]
    taps = t[0], t[1], t[2], t[3], t[4], t[5], t[6]  # which keeps them in registers
    first, part = (cell * CELL) >> level, PART >> level
    v = work.outputs[: max(min(CELL >> level, len(d) - first), 0)]
    slide(d, taps, first, v)
    if noise == 0:
        measure_parts(v, part, work.parts)
        noise = cell_noise(work.parts[: len(v) // part], part)
    limit = bank.thresholds[number] * noise
    for start in range(0, len(v), GROUP):
        early = max(abs(load(v, start)), abs(load(v, start + WIDTH)))
        late = max(abs(load(v, start + 2 * WIDTH)), abs(load(v, start + 3 * WIDTH)))
        if not lanes_above(max(early, late), spread(limit)):
            continue
        above = 0
        for k in range(0, GROUP, WIDTH):
            above |= lanes_above(abs(load(v, start + k)), spread(limit)) << k
        above &= (1 << min(len(v) - start, GROUP)) - 1
        while above:
            i, above = start + i64(trailing_zeros(above)), above & above - 1
            before = v[i - 1] if i > 0 else output(d, taps, first - 1)
            after = v[i + 1] if i + 1 < len(v) else output(d, taps, first + i + 1)
            if abs(v[i]) > abs(before) and abs(v[i]) >= abs(after):
                if found < len(work.candidates):
                    row = work.candidates[found]
                    row["position"], row["filter"] = (first + i) << level, number
                    row["value"] = v[i]
                found += 1
    return found


@inner
def nominate(
    pyramid: np.ndarray,
    length: int,
    bank: Bank,
    noise: float,
    work: Work,
    found: int,
) -> int:
    """Append a channel's candidates. `pyramid` starts with its `length` differences.

    The bank's thresholds are in units of `noise`, or of each cell's own if that is 0.
    """
    start, level, first_filter = 0, 0, 0
    while first_filter < len(bank.levels) and length >> level >= TAPS:
        d = pyramid[start : start + (length >> level)]
        last_filter = first_filter
        while last_filter < len(bank.levels) and bank.levels[last_filter] == level:
            last_filter += 1
        for cell in range(-(-length // CELL)):
            for number in range(first_filter, last_filter):
                found = list_peaks(d, bank, number, cell, noise, work, found)
        start, level, first_filter = start + len(d), level + 1, last_filter
        if first_filter < len(bank.levels):
            halve(d, pyramid[start : start + (length >> level)])
    return found
