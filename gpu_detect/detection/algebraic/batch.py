"""A batch of channels on a back end, and what is found in it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.contract import LARGEST_SAMPLE, Units, to_host
from gpu_detect.kernels.sliding import SlidingKernels

# Samples are exact to no more than this share of their size, since they may have been computed.
ROUNDING = 2.0**-46
# Has unit norm, and leaves little of a trend and nothing of a cubic.
FOURTH_DIFFERENCE = Filter(np.array([1.0, -4.0, 6.0, -4.0, 1.0]) / 70**0.5, 2)
ROUGHNESS_BLOCK = 32


class Found(NamedTuple):
    """A change. Its places are times, which differ from indices where records are absent."""

    onset: float
    low: float
    high: float
    order: int
    size: float  # in working units
    score: float
    window: int
    noise: float = 0.0  # of a unit-norm filter at that window, where it was measured


@dataclass(frozen=True)
class Batch:
    backend: SlidingKernels
    values: Any  # (channels, length) float64 on the back end's side, NaN where missing
    times: np.ndarray  # int64 (length,), increasing
    rounding: np.ndarray  # per channel: differences below this mean nothing

    @classmethod
    def of(cls, backend: SlidingKernels, samples: Any, units: Units, times: np.ndarray) -> "Batch":
        values = backend.bridge(samples, units, 0)
        stored = float(np.finfo(samples.dtype).eps) if samples.dtype.kind == "f" else 0
        return cls(backend, values, times, max(stored, ROUNDING) * magnitude(backend, values))

    @property
    def has_holes(self) -> bool:
        """Whether records are absent."""
        return bool(self.times[-1] - self.times[0] >= len(self.times))

    @cached_property
    def counts(self) -> np.ndarray:
        """Of each channel's present samples."""
        return len(self.times) - to_host(np.count_nonzero(np.isnan(self.values), axis=1))

    @cached_property
    def roughness(self) -> np.ndarray:
        """The sample-to-sample variance in each ROUGHNESS_BLOCK, or NaN."""
        differences = self.backend.slide(self.values, FOURTH_DIFFERENCE)
        return self.backend.block_peaks(differences, ROUGHNESS_BLOCK).energy

    @property
    def is_exact(self) -> np.ndarray:
        """For each channel, whether it has no noise beyond rounding, nearly everywhere."""
        smooth = self.roughness <= (8 * self.rounding[:, None]) ** 2
        return smooth.sum(axis=1) > 0.9 * (~np.isnan(self.roughness)).sum(axis=1)

    def only(self, channel: int) -> "Batch":
        row = slice(channel, channel + 1)
        return replace(self, values=self.values[row], rounding=self.rounding[row])

    def present(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The times in [start, stop) at which a lone channel has a sample, and those samples."""
        first, last = np.searchsorted(self.times, [math.ceil(start), math.ceil(stop)])
        samples = to_host(self.values[0, first:last])
        known = ~np.isnan(samples)
        return self.times[first:last][known], samples[known]

    def even(self, window: int) -> "Batch":
        """Fit for a sliding window: absent records become gaps, and short gaps straight lines.

        A line carries the noise of its two ends across the gap. Over half the root of the window,
        that would rival the noise of all the other samples.
        """
        longest = max(math.isqrt(window) // 2, 2)
        values, times = self.values, self.times
        if self.has_holes:
            # No window crosses a longer hole, so how long it is does not matter.
            steps = np.minimum(np.diff(times), longest + 2)
            places = np.concatenate([[0], np.cumsum(steps)])
            latest = np.repeat(np.arange(len(times)), np.append(steps, 1))
            times = times[latest] + np.arange(len(latest)) - places[latest]
            values = values[:, latest]
            values[:, np.flatnonzero(times != self.times[latest])] = np.nan
        elif (self.counts == len(times)).all():
            return self
        unchanged = Units(np.zeros(len(values), np.int64), np.ones(len(values)))
        return replace(self, values=self.backend.bridge(values, unchanged, longest), times=times)

    def binned(self, width: int) -> "Batch":
        """Sums of `width` samples, scaled to keep white noise as it is, at their first's time."""
        if width == 1:
            return self
        count = len(self.times) // width
        bins = self.values[:, : count * width].reshape(len(self.values), count, width)
        values = np.sum(bins, axis=2) / math.sqrt(width)
        return replace(self, values=values, times=self.times[: count * width : width])


def magnitude(backend: SlidingKernels, values: Any) -> np.ndarray:
    """Of each channel's larger values, but not of a few absurd ones. Never zero."""
    heights = np.sort(backend.block_peaks(values, max(values.shape[1] // 64, 1)).height, axis=1)
    passed_over = (heights > 0).sum(axis=1) // 4
    return np.maximum(heights[np.arange(len(heights)), -1 - passed_over], 1 / LARGEST_SAMPLE)
