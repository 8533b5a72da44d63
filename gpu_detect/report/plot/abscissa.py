"""Where each sample of a plot lies: at its time, or else at its index."""

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from gpu_detect.report.envelope import BLOCK_SAMPLES
from gpu_detect.report.timeline import Timeline

PROBES = 1 << 18  # of the times, to see whether they ascend


class Abscissa:
    """Times that are out of order, or that matplotlib cannot place, give way to the index."""

    def __init__(self, timeline: Timeline, shown: range) -> None:
        times = timeline.times(np.linspace(shown[0], shown[-1], min(len(shown), PROBES), dtype=int))
        can_place = times.dtype.kind in "iufmM" or isinstance(times, pd.PeriodIndex)
        if not (can_place and times.is_monotonic_increasing and times[0] < times[-1]):
            timeline = Timeline(timeline.samples)
            times = timeline.times([0])
        self.timeline, self.shown, self.zone = timeline, shown, getattr(times, "tz", None)
        self.dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
        self.name = f"{times.name or 'time'}{' (s)' if times.dtype.kind == 'm' else ''}"
        blocks = ((at, min(at + BLOCK_SAMPLES + 1, shown.stop)) for at in shown[::BLOCK_SAMPLES])
        self.holes = np.concatenate([timeline.holes(*block) for block in blocks])

    def at(self, samples: Any) -> np.ndarray:
        samples = np.clip(np.asarray(samples, np.int64), self.shown[0], self.shown[-1])
        return as_coordinates(self.timeline.times(samples.ravel())).reshape(samples.shape)

    def between(self, low: float, high: float) -> tuple[int, int]:
        """The samples in view, and one more at each side."""
        first, last = self.at([self.shown[0], self.shown[-1]])
        if low <= first and last <= high:  # each step of a search may read a chunk of times
            return self.shown.start, self.shown.stop
        start, stop = (
            bisect_left(self.shown, end, key=lambda n: float(self.at(n))) for end in (low, high)
        )
        samples = self.shown[max(start - 1, 0) : stop + 1]
        return samples.start, samples.stop

    def label(self, ax: Axes) -> None:
        if self.dated:
            ax.xaxis_date(self.zone)
            locator = AutoDateLocator(self.zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, self.zone))
        ax.set_xlabel(self.name, parse_math=False)


def as_coordinates(times: pd.Index) -> np.ndarray:
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        utc = times if times.tz is None else times.tz_convert(None)
        return np.asarray(date2num(utc.to_numpy()), float)
    return (times.total_seconds() if times.dtype.kind == "m" else times).to_numpy(float)
