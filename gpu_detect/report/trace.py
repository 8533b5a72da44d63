"""One signal and its events on matplotlib axes, redrawn in more detail as the view narrows."""

from bisect import bisect_left
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from gpu_detect.report.envelope import BLOCK_SAMPLES, envelope
from gpu_detect.report.kinds import KINDS

BINS = 4000  # more than the pixels across any screen
HOLE = 1.5  # a step in time of this many usual steps means that records are absent
GAP_MARK_HEIGHT = 0.03  # of the axes


class Abscissa:
    """Where each sample lies along the axes: at its time, or else at its index."""

    def __init__(self, times: pd.Index | None, length: int) -> None:
        self.length, self.zone = length, getattr(times, "tz", None)
        self.dated = isinstance(times, pd.DatetimeIndex)
        self.times = None if times is None else (times.tz_convert(None) if self.zone else times)
        self.holes = self._holes()

    def _holes(self) -> np.ndarray:
        """The samples that come first after a hole in time."""
        if self.times is None or self.length < 3:
            return np.array([], int)
        times = self.times.to_numpy()
        usual = np.median(np.diff(times[:BLOCK_SAMPLES]))
        return np.concatenate(
            [
                first
                + 1
                + np.flatnonzero(np.diff(times[first : first + BLOCK_SAMPLES + 1]) > HOLE * usual)
                for first in range(0, self.length, BLOCK_SAMPLES)
            ]
        )

    def at(self, samples: Any) -> np.ndarray:
        samples = np.clip(np.asarray(samples, np.int64), 0, self.length - 1)
        if self.times is None:
            return samples.astype(float)
        times = self.times.to_numpy()[samples]
        return date2num(times) if self.dated else times.astype(float)

    def between(self, low: float, high: float) -> tuple[int, int]:
        """The samples in view, and one more at each side."""
        samples = range(self.length)
        start, stop = (bisect_left(samples, end, key=self.at) for end in (low, high))
        return max(start - 1, 0), min(stop + 1, self.length)

    def label(self, ax: Axes, name: Any) -> None:
        if self.dated:
            ax.xaxis_date(self.zone)
            locator = AutoDateLocator(self.zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, self.zone))
        ax.set_xlabel("index" if self.times is None else str(name or "time"), parse_math=False)


class Trace:
    def __init__(
        self, ax: Axes, signal: Any, abscissa: Abscissa, events: pd.DataFrame, **style: Any
    ) -> None:
        self.signal, self.abscissa = signal, abscissa
        (self.line,) = ax.plot([], [], linewidth=0.7, **style)
        (self.dots,) = ax.plot([], [], ".", markersize=2, color=self.line.get_color())
        upright = ax.get_xaxis_transform()  # x in data, y from 0 to 1
        self.gaps = LineCollection([], color="black", linewidth=1, transform=upright, gid="gaps")
        ax.add_collection(self.gaps, autolim=False)
        self.marks = []
        for order, rows in events.groupby("order"):
            name, colour, _ = KINDS[order]
            lines = LineCollection([], color=colour, linewidth=1.2, label=name, transform=upright)
            bands = PolyCollection([], facecolor=colour, alpha=0.2, transform=upright)
            ax.add_collection(lines, autolim=False)
            ax.add_collection(bands, autolim=False)
            places = abscissa.at(rows[["index", "index_low", "index_high"]])
            self.marks.append((lines, bands, places))
        self.view = (0, 0)
        self.draw(0, abscissa.length)
        ax.update_datalim(self.line.get_xydata())
        ax.update_datalim([(x, 0) for x in abscissa.at([0, abscissa.length])], updatey=False)
        ax.margins(x=0.01)
        # A lambda, because matplotlib would hold a bound method only weakly.
        ax.callbacks.connect(
            "xlim_changed", lambda ax: self.draw(*abscissa.between(*ax.get_xbound()))
        )

    def draw(self, start: int, stop: int) -> None:
        if (start, stop) == self.view:
            return
        self.view = start, stop
        at, holes = self.abscissa.at, self.abscissa.holes
        left, right = at([start, stop - 1])
        pixel = (right - left) / BINS or 1
        holes = holes[(holes > start) & (holes < stop)]
        # The line is cut at each hole wide enough to see. Every gap gets a mark at the bottom.
        cuts = [start, *holes[at(holes) - at(holes - 1) > 2 * pixel], stop]
        points, gaps = [], [at(holes - 1)]
        for first, end in pairwise(cuts):
            bins = envelope(self.signal, first, end, int(np.ptp(at([first, end - 1])) / pixel) + 1)
            x = (at(bins.edges[:-1]) + at(bins.edges[1:] - 1)) / 2
            points += [np.column_stack([x, bins.low, x, bins.high]).reshape(-1, 2), [[np.nan] * 2]]
            gaps.append(x[bins.gappy])
        x, y = np.concatenate(points).T
        self.line.set_data(x, y)
        # A bin between two gaps may have no length to draw.
        absent = np.pad(np.isnan(y), 2, constant_values=True)
        alone = (absent[1:-3] & absent[4:]) | (absent[:-4] & absent[3:-1])
        self.dots.set_data(x[alone], y[alone])

        def thinned(places: np.ndarray) -> np.ndarray:
            """One row for each pixel, of those in view."""
            places = places[(places.max(axis=1) >= left) & (places.min(axis=1) <= right)]
            return places[np.unique((places[:, 0] - left) // pixel, return_index=True)[1]]

        gap_places = thinned(np.concatenate(gaps)[:, None])
        self.gaps.set_segments([[(x, 0), (x, GAP_MARK_HEIGHT)] for (x,) in gap_places])
        for lines, bands, places in self.marks:
            shown = thinned(places)
            lines.set_segments([[(x, 0), (x, 1)] for x, _, _ in shown])
            bands.set_verts([[(a, 0), (a, 1), (b, 1), (b, 0)] for _, a, b in shown])
