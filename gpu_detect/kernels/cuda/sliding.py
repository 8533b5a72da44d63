"""`slide` on a GPU. A host signal passes through in pieces, so it may be larger than the card."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.contract import output_type
from gpu_detect.kernels.core.calls import Sliding, layout, weights_of
from gpu_detect.kernels.cuda import launch
from gpu_detect.kernels.cuda.device import streams_for, wait_for, working_on
from gpu_detect.kernels.cuda.memory import Copies, is_full, spare_bytes, too_full

# Up to this window, plain taps cost no more than iterated sums.
SHORT_WINDOW = 16
# From the host. Two pieces are under way at once, so that copies overlap kernels.
PIECE_SAMPLES = 1 << 23


def slide(samples: Any, filter: Filter) -> Any:
    most, least = min(PIECE_SAMPLES, samples.size), 2 * len(filter.taps)
    while True:
        try:
            with working_on(samples):
                if isinstance(samples, np.ndarray):
                    return _through(samples, filter, max(most, least))
                return _in_place(samples, filter)
        except (MemoryError, RuntimeError) as error:
            if not is_full(error):
                raise
            if not isinstance(samples, np.ndarray):
                raise too_full(samples.shape[1]) from None
            if most <= least:
                raise too_full(least) from None
            most //= 2


def _in_place(samples: Any, filter: Filter) -> Any:
    copies = Copies()
    try:
        return _queue(samples, filter, copies)
    finally:
        wait_for(streams_for(samples, 1))  # Dask may hand the result to another thread's stream


def _through(samples: np.ndarray, filter: Filter, most: int) -> np.ndarray:
    out, window = np.empty(samples.shape, output_type(samples.dtype)), len(filter.taps)
    fitting = max(samples.shape[1] - window + 1, 0)
    out[:, : filter.lead] = out[:, filter.lead + fitting :] = np.nan
    streams, copies = streams_for(samples, 2), [Copies(), Copies()]
    under_way: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def collect(lane: int) -> None:
        if lane in under_way:
            wait_for([streams[lane]])
            np.copyto(*under_way.pop(lane))
            copies[lane] = Copies()

    try:
        pieces = _pieces(len(samples), fitting, window, most)
        for lane, (rows, first, count) in zip(cycle((0, 1)), pieces):
            collect(lane)
            given = samples[rows, first : first + count + window - 1]
            with streams[lane]:
                result = copies[lane].down(_queue(given, filter, copies[lane]))
            kept = slice(filter.lead, filter.lead + count)
            under_way[lane] = out[rows, first:][:, kept], result[:, kept]
        for lane in list(under_way):
            collect(lane)
    except BaseException:
        wait_for(streams)  # which may still be using the pinned buffers
        raise
    return out


def _pieces(
    channels: int, fitting: int, window: int, most: int
) -> Iterator[tuple[slice, int, int]]:
    """The rows, the first window and the count of windows of each piece of `most` samples."""
    run = most - window + 1
    for first in range(0, fitting, run):
        count = min(run, fitting - first)
        step = most // (count + window - 1)
        yield from ((slice(row, row + step), first, count) for row in range(0, channels, step))


def _queue(samples: Any, filter: Filter, copies: Copies) -> Any:
    """The result on the device, once the current stream gets there."""
    import cupy

    (channels, length), window = samples.shape, len(filter.taps)
    out = cupy.empty(samples.shape, output_type(samples.dtype))
    if not out.size:
        return out
    samples, fitting = copies.resident(samples), max(length - window + 1, 1)
    weights, terms = weights_of(filter if window > SHORT_WINDOW else Filter(filter.taps, 0))
    # A thread takes one window at a time, or with sums, the windows that share an anchor.
    spacing = min(window, fitting) if terms else 1
    wanted = -(-channels * -(-fitting // spacing) // launch.THREADS)
    affordable = spare_bytes() // (8 * spacing * launch.THREADS)
    blocks = max(1, min(wanted, affordable, launch.resident_blocks()))
    before, sent = cupy.empty(blocks * launch.THREADS * spacing, np.float64), copies.up(weights)
    sliding = Sliding(
        samples=samples.data.ptr,
        **layout(samples),
        length=length,
        window=window,
        lead=filter.lead,
        gain=filter.gain,
        weights=sent.data.ptr,
        terms=terms,
        spacing=spacing,
        before=before.data.ptr,
        out=out.data.ptr,
    )
    # CuPy reuses the memory of these arrays only on this stream, and so only after the kernel.
    launch.launch("slide_filter", blocks, sliding)
    return out
