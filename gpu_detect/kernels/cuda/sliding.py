"""The sliding kernels on a GPU. Results as long as the signal stay there."""

from typing import Any

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels import batches
from gpu_detect.kernels.contract import Units
from gpu_detect.kernels.cuda.device import download, send, working_on
from gpu_detect.kernels.cuda.launch import MOST_TERMS, WARP, blocks_for, launch
from gpu_detect.kernels.cuda.rows import address, device_rows, without_long_doubles
from gpu_detect.kernels.sliding import Cells, Peaks, output_type

# Up to this window, plain taps cost no more than iterated sums.
SHORT_WINDOW = 16
# `slide_sums` keeps a float64 for each sample of a launch, so a longer signal takes several.
MOST_PARTIAL_SUMS = 1 << 25
# So that a batch from the host can still be halved twice when memory is short.
RUNS_PER_BATCH = 4
# Each lane that shares a block in `block_peaks` reads at least this many values.
VALUES_PER_LANE = 8


def slide(samples: Any, filter: Filter) -> Any:
    import cupy

    (channels, length), window = samples.shape, len(filter.taps)
    with working_on(samples):
        out = cupy.full(samples.shape, np.nan, output_type(samples.dtype))
        if window > length:
            return out
        rows = device_rows(samples, np.zeros(channels, np.int64))
        shared = *address(rows), length, window, int(filter.lead), float(filter.gain)
        if window > SHORT_WINDOW and 0 < len(filter.head) <= MOST_TERMS:
            weights = send([filter.head, filter.tail], np.float64), len(filter.head)
            anchors, most = channels * (length // window), max(1, MOST_PARTIAL_SUMS // window)
            for first in range(0, anchors, most):
                count = min(most, anchors - first)
                before = cupy.empty((window, count), np.float64)
                arguments = *shared, *weights, first, count, before, out
                launch("slide_sums", rows.dtype, blocks_for(count), *arguments)
                del before  # for the next launch to use
        else:
            blocks = channels * blocks_for(length - window + 1)
            launch("slide_taps", rows.dtype, blocks, *shared, send(filter.taps, np.float64), out)
    return out


def slide_through(samples: np.ndarray, filter: Filter) -> np.ndarray:
    """`slide` from the host to the host, a batch at a time, for a signal larger than the card."""
    (channels, length), window = samples.shape, len(filter.taps)
    out = np.full(samples.shape, np.nan, output_type(samples.dtype))
    fitting = max(length - window + 1, 0)
    # A run is the windows that start in one stretch of a channel. Several make a batch.
    run = max(batches.gpu_samples // RUNS_PER_BATCH, 4 * window)
    for start in range(0, fitting, run):
        count = min(run, fitting - start)
        given, wanted = samples[:, start:][:, : count + window - 1], out[:, start + filter.lead :]
        most = max(1, batches.gpu_samples // given.shape[1])
        for first in range(0, channels, most):
            rows = slice(first, first + most)
            _slide_batch(given[rows], filter, wanted[rows, :count])
    return out


def _slide_batch(samples: np.ndarray, filter: Filter, out: np.ndarray) -> None:
    def work(rows: slice) -> None:
        with working_on(samples):
            result = download("slid", slide(samples[rows], filter))
        out[rows] = result[:, filter.lead :][:, : out.shape[1]]

    batches.in_pieces(work, *samples.shape)


def bridge(samples: Any, units: Units, longest: int) -> Any:
    import cupy

    samples, units = without_long_doubles(samples, units)
    channels, length = samples.shape
    with working_on(samples):
        rows, out = device_rows(samples, units.origin), cupy.empty(samples.shape, np.float64)
        arguments = *address(rows), length, send(units.scale, np.float64), int(longest), out
        launch("bridge", rows.dtype, channels * blocks_for(length), *arguments)
    return out


def block_peaks(values: Any, block: int) -> Peaks:
    import cupy

    (channels, length), block = values.shape, int(block)
    shape = channels, -(-length // block)
    team = min(WARP, 1 << (block // (2 * VALUES_PER_LANE)).bit_length())
    with working_on(values):
        rows = _rows(values)
        peaks = [cupy.empty(shape, dtype) for dtype in (np.int64, np.float64, np.float64)]
        arguments = *address(rows), length, block, team, peaks[0].size, *peaks
        launch("block_peaks", rows.dtype, blocks_for(team * peaks[0].size), *arguments)
        return Peaks(*(array.get() for array in peaks))


def cell_products(values: Any, cells: Cells) -> np.ndarray:
    import cupy

    size = cells.basis.shape[1] + 1
    a, b = np.triu_indices(size)
    with working_on(values):
        rows = _rows(values)
        sums = cupy.empty((len(rows), len(cells.bounds) - 1, len(a)), np.float64)
        arguments = *address(rows), *_sent(cells), send([a, b], np.int64), len(a), sums.size, sums
        launch("cell_products", rows.dtype, blocks_for(sums.size), *arguments)
        triangles = sums.get()
    products = np.empty((*triangles.shape[:2], size, size))
    products[..., a, b] = products[..., b, a] = triangles
    return products


def subtract(values: Any, cells: Cells, weights: np.ndarray) -> Any:
    import cupy

    with working_on(values):
        rows, out = _rows(values), cupy.empty(values.shape, np.float64)
        arguments = *address(rows), *_sent(cells), send(weights, np.float64), out
        launch("subtract", rows.dtype, len(rows) * blocks_for(rows.shape[1]), *arguments)
    return out


def _rows(values: Any) -> Any:
    return device_rows(values, np.zeros(len(values), np.int64))


def _sent(cells: Cells) -> tuple[Any, ...]:
    arrays = map(send, cells, (np.int64, np.int32, np.float64))
    return len(cells.bounds) - 1, *arrays, cells.basis.shape[1]
