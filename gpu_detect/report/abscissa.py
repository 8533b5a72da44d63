"""Where each sample of a plot lies: at its time, or else at its index."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from gpu_detect.report.envelope import BLOCK_SAMPLES
from gpu_detect.report.timeline import Timeline
from gpu_detect.sources.times import Times

PROBES = 1000  # of a result's times, to see whether they ascend


class Abscissa:
    """Times that are out of order, or that matplotlib cannot place, give way to the index."""

    def __init__(
        self, times: Times | None, shown: range, find_holes: Callable[[], np.ndarray | None]
    ) -> None:
        """`find_holes` gives None if the times do not ascend."""
        self.shown, self.times, self.name = shown, None, "index"
        self.holes = np.array([], int)  # the samples that come first after absent records
        self.dated, self.zone = False, None
        if times is None:
            return
        first = times.at(np.array([shown.start]))
        can_place = first.dtype.kind in "iufmM" or isinstance(first, pd.PeriodIndex)
        if can_place and (holes := find_holes()) is not None:
            self.times, self.holes, self.zone = times, holes, getattr(first, "tz", None)
            self.dated = isinstance(first, pd.DatetimeIndex | pd.PeriodIndex)
            self.name = f"{first.name or 'time'}{' (s)' if first.dtype.kind == 'm' else ''}"

    def at(self, samples: Any) -> np.ndarray:
        samples = np.clip(np.asarray(samples, np.int64), self.shown[0], self.shown[-1])
        if self.times is None:
            return samples.astype(float)
        return as_coordinates(self.times.at(samples.ravel())).reshape(samples.shape)

    def between(self, low: float, high: float) -> tuple[int, int]:
        """The samples in view, and one more at each side."""
        start, stop = (bisect_left(self.shown, end, key=self._place) for end in (low, high))
        samples = self.shown[max(start - 1, 0) : stop + 1]
        return samples.start, samples.stop

    def _place(self, sample: int) -> float:
        return float(self.at(sample))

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


def holes_in(times: Times | None) -> np.ndarray | None:
    if times is None:
        return None
    interval, least_hole = times.sampling.interval, times.sampling.least_hole
    if times.read is None or interval <= 0:
        return None
    holes = []
    for first in range(0, times.length - 1, BLOCK_SAMPLES):
        values = times.read(first, first + BLOCK_SAMPLES + 1)
        values = values.view(np.int64) if values.dtype.kind in "mM" else values  # NaT is lowest
        if not (values[1:] >= values[:-1]).all() or values[0] == np.iinfo(np.int64).min:
            return None
        holes.append(first + 1 + np.flatnonzero(np.diff(values) >= least_hole * interval))
    return np.concatenate(holes)


def holes_on(timeline: Timeline, shown: range) -> np.ndarray | None:
    if not timeline.times(
        np.linspace(shown[0], shown[-1], PROBES).astype(int)
    ).is_monotonic_increasing:
        return None
    ends = ((first, min(first + BLOCK_SAMPLES + 1, shown.stop)) for first in shown[::BLOCK_SAMPLES])
    return np.concatenate([timeline.holes(*end) for end in ends])
