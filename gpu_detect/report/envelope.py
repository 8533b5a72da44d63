"""A long signal as few enough points to draw, with every spike and gap still showing."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels.backends import on_device
from gpu_detect.sources.signals import is_lazy, unmasked

BLOCK_SAMPLES = 1 << 20  # read at once, so that a lazy or mapped signal is never all in memory


class Envelope(NamedTuple):
    edges: np.ndarray  # bin i holds the samples from edges[i] up to edges[i + 1]
    low: np.ndarray  # NaN where the whole bin is missing
    high: np.ndarray
    gappy: np.ndarray  # whether any sample of the bin is missing


def envelope(signal: Any, start: int, stop: int, bins: int) -> Envelope:
    """The extremes of signal[start:stop] in at most `bins` bins."""
    width = max(1, -(-(stop - start) // bins))
    # Dask computes a whole chunk for any part of it.
    block = max(BLOCK_SAMPLES, 4 * signal.chunksize[0] if is_lazy(signal) else 0)
    step = width * max(1, block // width)
    parts = [
        _extremes(signal[first : min(first + step, stop)], width)
        for first in range(start, stop, step)
    ]
    low, high, gappy = map(np.concatenate, zip(*parts, strict=True))
    return Envelope(np.append(np.arange(start, stop, width), stop), low, high, gappy)


def _extremes(block: Any, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    block = block.compute() if is_lazy(block) else block
    block = unmasked(block.get() if on_device(block) else block)
    starts = np.arange(0, len(block), width)
    low = np.minimum.reduceat(block, starts).astype(float)
    high = np.maximum.reduceat(block, starts).astype(float)
    gappy = ~(np.isfinite(low) & np.isfinite(high))
    if gappy.any():
        block = np.where(np.isfinite(block), block, np.nan)
        low = np.fmin.reduceat(block, starts).astype(float)
        high = np.fmax.reduceat(block, starts).astype(float)
    return low, high, gappy
