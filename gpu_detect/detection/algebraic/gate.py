"""The peaks of a filter's output that stand out from its own noise."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_detect.algebra.filters import Filter
from gpu_detect.detection.algebraic.batch import ROUGHNESS_BLOCK, Batch
from gpu_detect.kernels.contract import to_host

# A window is cut into this many blocks. A peak tops RADIUS blocks on each side, which hold the
# side lobes of its change.
BLOCKS, RADIUS = 8, 5
# Only summaries come to the host: a height for this many outputs, and probes of their noise.
SUMMARY, MOST_PROBES = 256, 2048
# A stretch counts as louder only beyond what the measure of its roughness strays by.
STRAY = 1.2
MEDIAN_MAGNITUDE = 0.6745  # of a normal variable
MEDIAN_EFFICIENCY = 0.37
# Noise counts as white unless it measures this many standard errors more.
SURPRISE = 2.0
# A measure on few outputs is raised by this factor at most.
MOST_DOUBT = 2.0


class Peak(NamedTuple):
    at: int  # in the batch's row: within about a quarter of a window of the change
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
    coarse, step = block * -(-SUMMARY // block), max(2 * block, output.shape[1] // MOST_PROBES)
    heights, probes = backend.block_peaks(output, coarse).height, to_host(output[:, ::step])
    joined = max(window // (4 * ROUGHNESS_BLOCK), 1)
    rough, rough_block = _means(batch.roughness, joined), joined * ROUGHNESS_BLOCK
    (response, lean), probed = _response(filter.taps, change), np.arange(probes.shape[1]) * step
    for channel in range(len(heights)):
        white = norm * np.maximum(_loudness(rough[channel]), batch.rounding[channel])
        high = np.flatnonzero(heights[channel] > threshold * white.min())
        at = _tops(batch, output[channel], high, coarse, block) if len(high) else high
        if len(at) == 0:
            yield []
            continue
        values, local = to_host(output[channel][at]), white[at // rough_block]
        loud = np.abs(values) > threshold * local
        at, values, local = at[loud], values[loud], local[loud]
        # Start from white noise. Peaks that then look like changes are taken out of the output,
        # the rest is noise, and so on until no more of them drop out.
        while True:
            rest = probes[channel] - _responses(at, values, response, probed)
            excess = _excess(rest / white[probed // rough_block], threshold)
            kept = np.abs(values) > threshold * excess * local
            at, values, local = at[kept], values[kept], local[kept]
            if kept.all():
                break
        at = np.clip(at - lean, 0, output.shape[1] - 1)
        yield [Peak(*peak) for peak in zip(at.tolist(), (excess * local).tolist(), strict=True)]


def _tops(batch: Batch, output: Any, high: np.ndarray, coarse: int, block: int) -> np.ndarray:
    """Where the output is locally largest, within the coarse blocks numbered `high`."""
    places = np.minimum((high[:, None] * coarse + np.arange(coarse)).ravel(), len(output) - 1)
    at, height, _ = (row[0] for row in batch.backend.block_peaks(output[places][None], block))
    number = (high[:, None] * (coarse // block) + np.arange(coarse // block)).ravel()
    everywhere = np.zeros(number[-1] + 1 + 2 * RADIUS)
    everywhere[number + RADIUS] = height
    around = sliding_window_view(everywhere, 2 * RADIUS + 1)[number]
    return np.unique(places[at[around.argmax(axis=1) == RADIUS]])


def _means(values: np.ndarray, count: int) -> np.ndarray:
    """Of each `count` values in a row, leaving out NaN."""
    starts, known = np.arange(0, values.shape[1], count), ~np.isnan(values)
    sums = np.add.reduceat(np.where(known, values, 0), starts, axis=1)
    with np.errstate(invalid="ignore"):
        return sums / np.add.reduceat(known, starts, axis=1, dtype=int)


def _loudness(energy: np.ndarray) -> np.ndarray:
    """The sample-to-sample deviation by block: the usual one, or more where it is louder."""
    known = energy[~np.isnan(energy)]
    if len(known) == 0:
        return np.zeros(len(energy))
    # A change or a spike spoils a block or two, and a louder stretch fills at least three.
    near = sliding_window_view(np.pad(np.nan_to_num(energy), 3, "reflect"), 7)
    return np.sqrt(np.maximum(np.sort(near, axis=1)[:, -3] / STRAY**2, np.median(known)))


def _response(taps: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, int]:
    """The output while a change passes, with its largest value moved to the middle and made 1.

    Also how long after the change its weight lies, which is far for lopsided taps.
    """
    size = len(change) + len(taps)
    spectrum = np.fft.rfft(change, size) * np.fft.rfft(taps, size).conj()
    output = np.fft.irfft(spectrum, size)[: len(change) - len(taps) + 1]
    top = int(np.abs(output).argmax())
    output /= output[top]
    lean = round(np.average(np.arange(len(output)), weights=output**2)) - len(output) // 2
    return np.pad(output, (len(output) - 1 - top, top)), lean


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
    measured = float(np.median(known)) / MEDIAN_MAGNITUDE
    freedom = MEDIAN_EFFICIENCY * len(known)
    if measured < 1 + SURPRISE / math.sqrt(2 * freedom):
        return 1.0
    return measured * min(1 + threshold**2 / (4 * freedom), MOST_DOUBT, measured)
