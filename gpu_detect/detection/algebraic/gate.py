"""The peaks of a filter's output that stand out from its own noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_detect.algebra.filters import Filter
from gpu_detect.detection.algebraic.batch import Batch
from gpu_detect.kernels.contract import to_host

# A window is cut into this many blocks. A peak tops RADIUS blocks on each side, which hold the
# side lobes of its change.
BLOCKS, RADIUS = 8, 5
# Has unit norm, and leaves little of a trend.
SECOND_DIFFERENCE = Filter(np.array([1.0, -2.0, 1.0]) / 6**0.5, 1)
# Sample-to-sample noise is measured over at least this many samples, and a stretch counts as
# louder only beyond what that measure strays by.
ROUGHNESS_BLOCK, STRAY = 32, 1.15
MEDIAN_MAGNITUDE = 0.6745  # of a normal variable
# Independent outputs in a window's length, times the efficiency of a median.
FREEDOM_PER_WINDOW = 1.5
MOST_DOUBT = 2.0


class Peak(NamedTuple):
    at: int  # in the batch's row
    noise: float  # the output's deviation there


def peaks(
    batch: Batch, filter: Filter, change: np.ndarray, threshold: float
) -> Iterator[list[Peak]]:
    """For each channel, where the output is over `threshold` deviations, and locally largest.

    `change` is the change looked for, over three windows' length with its onset in the middle.
    """
    backend, window = batch.backend, len(filter.taps)
    block, norm = max(window // BLOCKS, 1), np.linalg.norm(filter.taps)
    output = backend.slide(batch.values, filter)
    tops, probes = backend.block_peaks(output, block), to_host(output[:, :: 2 * block])
    rough_block = max(window // 4, ROUGHNESS_BLOCK)
    rough = backend.block_peaks(backend.slide(batch.values, SECOND_DIFFERENCE), rough_block).energy
    response = _response(filter.taps, change)
    around = sliding_window_view(np.pad(tops.height, [(0, 0), (RADIUS, RADIUS)]), 2 * RADIUS + 1, 1)
    probed = np.arange(probes.shape[1]) * 2 * block
    for channel, heights in enumerate(tops.height):
        white = norm * np.maximum(_loudness(rough[channel]), batch.rounding[channel])
        high = np.flatnonzero(heights > threshold * white[tops.at[channel] // rough_block])
        at = tops.at[channel, high[around[channel, high].argmax(axis=1) == RADIUS]]
        if len(at) == 0:
            yield []
            continue
        values, local = to_host(output[channel][at]), white[at // rough_block]
        # Start from white noise. Peaks that then look like changes are taken out of the output,
        # the rest is noise, and so on until no more of them drop out.
        while True:
            rest = probes[channel] - _responses(at, values, response, probed)
            excess = _excess(rest / white[probed // rough_block], threshold)
            kept = np.abs(values) > threshold * excess * local
            at, values, local = at[kept], values[kept], local[kept]
            if kept.all():
                break
        yield [Peak(*peak) for peak in zip(at.tolist(), (excess * local).tolist(), strict=True)]


def _loudness(energy: np.ndarray) -> np.ndarray:
    """The sample-to-sample deviation by block: the usual one, or more where it is louder."""
    known = energy[~np.isnan(energy)]
    if len(known) == 0:
        return np.zeros(len(energy))
    # A change or a spike spoils a block or two, and a louder stretch fills at least three.
    near = sliding_window_view(np.pad(np.nan_to_num(energy), 3, "reflect"), 7)
    return np.sqrt(np.maximum(np.sort(near, axis=1)[:, -3] / STRAY**2, np.median(known)))


def _response(taps: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The output while a change passes, with its largest value moved to the middle and made 1."""
    size = len(change) + len(taps)
    spectrum = np.fft.rfft(change, size) * np.fft.rfft(taps, size).conj()
    output = np.fft.irfft(spectrum, size)[: len(change) - len(taps) + 1]
    top = int(np.abs(output).argmax())
    return np.pad(output / output[top], (len(output) - 1 - top, top))


def _responses(
    at: np.ndarray, values: np.ndarray, response: np.ndarray, probed: np.ndarray
) -> np.ndarray:
    """What changes that peak `at` these places add to the output at the evenly spaced probes."""
    half, step = len(response) // 2, int(probed[1]) if len(probed) > 1 else 1
    probe = at[:, None] // step + np.arange(-half // step, half // step + 2)
    lag = probe * step - at[:, None]
    reached = (np.abs(lag) <= half) & (probe >= 0) & (probe < len(probed))
    added = values[:, None] * response[np.where(reached, lag + half, 0)]
    return np.bincount(probe[reached], added[reached], len(probed))


def _excess(outputs: np.ndarray, threshold: float) -> float:
    """By how much outputs exceed white noise's, allowing for the doubt of a measure on few."""
    known = np.abs(outputs[np.isfinite(outputs)])
    if len(known) < BLOCKS:
        return 1.0
    measured = max(float(np.median(known)) / MEDIAN_MAGNITUDE, 1.0)
    freedom = FREEDOM_PER_WINDOW * len(known) / (BLOCKS / 2)
    return measured * min(1 + threshold**2 / (4 * freedom), MOST_DOUBT, measured)
