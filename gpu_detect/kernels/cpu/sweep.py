"""The sweep on a CPU. Only `pack` depends on the samples' type, so the rest compiles once."""

from typing import Any

import numpy as np

from gpu_detect.kernels import contract as c
from gpu_detect.kernels.compiled import entry, inner
from gpu_detect.kernels.contract import BLOCK, LARGEST_SAMPLE, Bank, Sweep, Units
from gpu_detect.kernels.cpu.clean import Blocks, clean
from gpu_detect.kernels.cpu.pyramid import Work, nominate
from gpu_detect.kernels.scratch import scratch

# One tile's worth, which stays in the cache until confirmation has used it.
BATCH_SAMPLES = 1 << 18
# Samples are converted this many at a time, on the guess that none is missing.
STRETCH = 256

kernel = entry(
    "kernels/lanes.py", *(f"kernels/cpu/{name}.py" for name in ("sweep", "clean", "pyramid"))
)


def sweep(samples: Any, units: Units, bank: Bank, limits: np.ndarray | None = None) -> Sweep:
    channels, length = samples.shape
    blocks = -(-length // BLOCK)
    cleaned = scratch("cleaned", (channels, blocks * BLOCK), np.float64)
    means = scratch("means", (channels, blocks), np.float64)
    roughness = scratch("roughness", (channels, blocks), np.float32)
    gaps = scratch("gaps", (channels * (length // 2) + 1,), c.GAP)
    count = np.empty(channels, np.int64)
    rows, scale = _readable(samples, units)
    if limits is None:
        limits = np.full((channels, len(bank.levels)), -1, np.float32)
    pyramid = scratch("pyramid", (2 * blocks * BLOCK,), np.float32)
    spikes = scratch("spikes", (length + 1, 2), np.float64)
    per_block = scratch("per block", (2, blocks + c.LOOKBACK), np.float32)
    buffers = (pyramid, per_block, spikes, np.empty(8 * c.BURST))
    outputs, parts = np.empty(c.CELL, np.float32), np.empty((2, c.CELL // c.PART), np.float32)
    room = channels * (length // 8 + 1024)
    while True:
        candidates = scratch("candidates", (room,), c.CANDIDATE)
        work = Work(outputs, parts, candidates)
        gap_count = pack(rows, scale, cleaned, count, gaps)
        found = sweep_rows(cleaned, count, bank, limits, means, roughness, work, *buffers)
        if found <= room:
            break
        room = found
    state = np.full((channels, blocks), c.LOADED, np.uint8)
    return Sweep(
        count, gaps[:gap_count], means, roughness, candidates[:found], cleaned, state, lambda: None
    )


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
    wanted = np.int16 if np.can_cast(samples.dtype, np.int16) else np.float32
    rows = np.require(samples, wanted if np.can_cast(samples.dtype, wanted) else np.float64, "CA")
    rows = rows.view()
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
            absent = np.int32(0)
            for i in range(len(x)):
                absent |= np.int32(not np.isfinite(x[i]))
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
    bank: Bank,
    limits: np.ndarray,
    means: np.ndarray,
    roughness: np.ndarray,
    work: Work,
    pyramid: np.ndarray,
    per_block: np.ndarray,
    spikes: np.ndarray,
    medians: np.ndarray,
) -> int:
    """Return the number of candidates, which may be more than there was room to list."""
    found = np.int64(0)
    for channel in range(len(count)):
        length, used = count[channel], -(-count[channel] // BLOCK)
        if length == 0:
            continue
        summaries = means[channel, :used], roughness[channel, :used], per_block[0]
        clean(Blocks(cleaned[channel, :length], pyramid, *summaries), per_block[1], spikes, medians)
        first = found
        found = nominate(pyramid, length, bank, limits[channel], work, found)
        for k in range(first, min(found, len(work.candidates))):
            work.candidates[k]["channel"] = channel
    return found
