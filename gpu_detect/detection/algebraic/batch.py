"""A batch of channels on a back end, and what is found in it."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels.contract import Units, to_host
from gpu_detect.kernels.sliding import SlidingKernels


class Found(NamedTuple):
    """A change. Its places are times, which differ from indices where records are absent."""

    onset: float
    order: int
    size: float  # in working units
    score: float
    window: int
    low: float
    high: float


class Batch(NamedTuple):
    backend: SlidingKernels
    values: Any  # (channels, length) float64 on the back end's side, NaN where missing
    times: np.ndarray  # int64 (length,), increasing
    rounding: np.ndarray  # per channel: differences below this mean nothing

    def only(self, channel: int) -> "Batch":
        row = slice(channel, channel + 1)
        return self._replace(values=self.values[row], rounding=self.rounding[row])

    def present(self, channel: int, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The times in [start, stop) that have a sample, and those samples, on the host."""
        first, last = np.searchsorted(self.times, [math.ceil(start), math.ceil(stop)])
        samples = to_host(self.values[channel, first:last])
        known = ~np.isnan(samples)
        return self.times[first:last][known], samples[known]

    def even(self, window: int) -> "Batch":
        """Fit for a sliding window: absent records become gaps, and short gaps straight lines.

        A line carries the noise of its two ends across the gap. Over half the root of the window,
        that would rival the noise of all the other samples.
        """
        longest = max(math.isqrt(window) // 2, 2)
        values, times = self.values, self.times
        if times[-1] - times[0] >= len(times):
            # No window crosses a longer hole, so how long it is does not matter.
            steps = np.minimum(np.diff(times), longest + 2)
            places = np.concatenate([[0], np.cumsum(steps)])
            latest = np.repeat(np.arange(len(times)), np.append(steps, 1))
            times = times[latest] + np.arange(len(latest)) - places[latest]
            values = values[:, latest]
            values[:, np.flatnonzero(times != self.times[latest])] = np.nan
        unchanged = Units(np.zeros(len(values), np.int64), np.ones(len(values)))
        return self._replace(values=self.backend.bridge(values, unchanged, longest), times=times)

    def binned(self, width: int) -> "Batch":
        """Sums of `width` samples, scaled to keep white noise as it is, at their first's time."""
        if width == 1:
            return self
        count = len(self.times) // width
        bins = self.values[:, : count * width].reshape(len(self.values), count, width)
        values = np.sum(bins, axis=2) / math.sqrt(width)
        return self._replace(values=values, times=self.times[: count * width : width])
