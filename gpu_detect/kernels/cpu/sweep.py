"""The sweep on a CPU. Only `pack` depends on the samples' type, so the rest compiles once."""

from functools import cache
from typing import Any

import numpy as np

from gpu_detect.kernels import contract as c
from gpu_detect.kernels.compiled import entry, f32, i32, i64, inner
from gpu_detect.kernels.contract import BLOCK, LARGEST_SAMPLE, Bank, Sweep, Units
from gpu_detect.kernels.cpu.clean import Blocks, clean
from gpu_detect.kernels.cpu.pyramid import Work, nominate
from gpu_detect.kernels.scratch import per_thread, scratch

# One tile's worth, which stays in the cache until confirmation has used it.
BATCH_SAMPLES = 1 << 18
# Samples are converted this many at a time, on the guess that none is missing.
STRETCH = 256

kernel = entry(
    "kernels/lanes.py", *(f"kernels/cpu/{name}.py" for name in ("sweep", "clean", "pyramid"))
)


def sweep(samples: Any, units: Units, bank: Bank) -> Sweep:
    channels, length = samples.shape
    blocks = -(-length // BLOCK)
    cleaned, means, roughness, gaps, state, buffers = _buffers(channels, length)
    count = np.empty(channels, np.int64)
    rows, scale = _readable(samples, units)
    room = channels * (blocks * BLOCK // 8 + 1024)
    while True:
        candidates = scratch("candidates", (room,), c.CANDIDATE)
        gap_count = pack(rows, scale, cleaned, count, gaps)
        found = sweep_rows(cleaned, count, *bank, means, roughness, candidates, *buffers)
        if found <= room:
            break
        room = found
    return Sweep(
        count, gaps[:gap_count], means, roughness, candidates[:found], cleaned, state, lambda: None
    )


@per_thread
def _buffers(channels: int, length: int) -> tuple[Any, ...]:
    blocks = -(-length // BLOCK)
    return (
        scratch("cleaned", (channels, blocks * BLOCK), np.float64),
        scratch("means", (channels, blocks), np.float64),
        scratch("roughness", (channels, blocks), np.float32),
        scratch("gaps", (channels * (length // 2) + 1,), c.GAP),
        np.full((channels, blocks), c.LOADED, np.uint8),
        (
            scratch("pyramid", (2 * (blocks + 1) * BLOCK,), np.float32),
            scratch("cell", (2, c.CELL + BLOCK), np.float32),
            scratch("per block", (2, blocks + c.LOOKBACK), np.float32),
            scratch("spikes", (length + 1, 2), np.float64),
            np.empty(8 * c.BURST),
        ),
    )


@cache
def _read_as(dtype: np.dtype) -> type:
    return next((kind for kind in (np.int16, np.float32) if np.can_cast(dtype, kind)), np.float64)


def _readable(samples: np.ndarray, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """The samples as contiguous rows of a type that `pack` takes, and the scale left to apply."""
    kind, size, scale = samples.dtype.kind, samples.dtype.itemsize, units.scale
    if kind in "iu" and size == 8:
        origin = units.origin[:, None]
        # The distance from the origin always fits in 64 unsigned bits.
        distance = (np.maximum(samples, origin) - np.minimum(samples, origin)).view(np.uint64)
        samples = np.where(samples < origin, -1.0, 1.0) * distance
    elif kind == "f" and size > 8:
        samples, scale = (samples * scale[:, None]).astype(np.float64), np.ones_like(scale)
    rows: np.ndarray = np.ascontiguousarray(samples, _read_as(samples.dtype))
    rows = rows.view() if rows.flags.aligned else rows.copy()
    rows.flags.writeable = False  # or Numba would compile again for read-only input
    return rows, scale


@inner
def convert(sample: float, scale: float) -> float:
    return min(max(np.float64(sample) * scale, -LARGEST_SAMPLE), LARGEST_SAMPLE)


@kernel
def pack(
    rows: np.ndarray, scale: np.ndarray, out: np.ndarray, count: np.ndarray, gaps: np.ndarray
) -> int:
    """Convert each row's present samples into `out`, list the gaps, and return their number."""
    listed = 0
    for channel in range(len(rows)):
        kept = missing = 0
        factor = scale[channel]
        for start in range(0, rows.shape[1], STRETCH):
            x, y = rows[channel, start : start + STRETCH], out[channel, kept:]
            absent = i32(0)
            for i in range(len(x)):
                absent |= i32(not np.isfinite(x[i]))
                y[i] = convert(x[i], factor)
            if not absent and not missing:
                kept += len(x)
                continue
            packed = 0
            for i in range(len(x)):
                if not np.isfinite(x[i]):
                    missing += 1
                    continue
                if missing:
                    gap = gaps[listed]
                    gap["channel"], gap["position"], gap["missing"] = (
                        channel,
                        kept + packed,
                        missing,
                    )
                    listed, missing = listed + 1, 0
                y[np.uint64(packed)] = y[i]
                packed += 1
            kept += packed
        count[channel] = kept
    return listed


@kernel
def sweep_rows(
    cleaned: np.ndarray,
    count: np.ndarray,
    levels: np.ndarray,
    taps: np.ndarray,
    thresholds: np.ndarray,
    means: np.ndarray,
    roughness: np.ndarray,
    candidates: np.ndarray,
    pyramid: np.ndarray,
    cell: np.ndarray,
    per_block: np.ndarray,
    spikes: np.ndarray,
    medians: np.ndarray,
) -> int:
    """Return the number of candidates, which may be more than there was room to list."""
    bank, work = Bank(levels, taps, thresholds), Work(cell[0], cell[1], candidates)
    found, d = i64(0), pyramid[: len(pyramid) if len(levels) else 0]
    for channel in range(len(count)):
        length, used = count[channel], -(-count[channel] // BLOCK)
        if length == 0:
            continue
        summaries = means[channel, :used], roughness[channel, :used], per_block[0]
        clean(Blocks(cleaned[channel, :length], d, *summaries), per_block[1], spikes, medians)
        first = found
        found = nominate(pyramid, length, bank, f32(0), work, found)
        for k in range(first, min(found, len(candidates))):
            candidates[k]["channel"] = channel
    return found
