"""One signal and its events on matplotlib axes, redrawn in more detail as the view narrows."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.text import Text

from gpu_detect.report.envelope import envelope
from gpu_detect.report.kinds import SPREAD, ChangeKind
from gpu_detect.report.plot.abscissa import Abscissa

BINS = 4000  # more than the pixels across any screen
GAP_MARK_HEIGHT = 0.03  # of the axes
MOST_RATIOS = 12


class Trace:
    """With None for the signal, only the events are drawn."""

    def __init__(
        self,
        ax: Axes,
        signal: Any,
        abscissa: Abscissa,
        events: pd.DataFrame,
        kinds: list[ChangeKind],
        **style: Any,
    ) -> None:
        self.signal, self.abscissa = signal, abscissa
        (self.line,) = ax.plot([], [], linewidth=0.7, **style)
        (self.dots,) = ax.plot([], [], ".", markersize=2, color=self.line.get_color())
        upright = ax.get_xaxis_transform()  # x in data, y from 0 to 1
        self.gaps = LineCollection([], color="black", linewidth=1, transform=upright, gid="gaps")
        ax.add_collection(self.gaps, autolim=False)
        self.marks = []
        for order, rows in events.groupby("order"):
            name, colour, _ = kinds[int(order)]
            # Under the signal, which many events would otherwise hide.
            lines = LineCollection([], color=colour, label=name, transform=upright, zorder=1.5)
            bands = PolyCollection([], facecolor=colour, alpha=0.2, transform=upright)
            ax.add_collection(lines, autolim=False)
            ax.add_collection(bands, autolim=False)
            places = abscissa.at(rows[["index", "index_low", "index_high"]])
            self.marks.append((lines, bands, places))
        self.ratios = _Ratios(ax, abscissa, events) if kinds[0] is SPREAD else None
        self.view = (0, 0)
        self.draw(abscissa.shown.start, abscissa.shown.stop)
        ax.update_datalim(self.line.get_xydata())
        ax.update_datalim([(x, 0) for x in abscissa.at(self.view)], updatey=False)
        ax.margins(x=0.01)
        ax.autoscale_view()
        # A lambda, because matplotlib would hold a bound method only weakly.
        ax.callbacks.connect("xlim_changed", lambda ax: self.follow(ax))

    def follow(self, ax: Axes) -> None:
        self.draw(*self.abscissa.between(*ax.get_xbound()))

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
        points, gaps = [np.empty((0, 2))], [at(holes - 1)]
        for first, end in pairwise(cuts if self.signal is not None else []):
            bins = envelope(self.signal, first, end, int(np.ptp(at([first, end - 1])) / pixel) + 1)
            x = (at(bins.edges[:-1]) + at(bins.edges[1:] - 1)) / 2
            points.append(np.column_stack([x, bins.low, x, bins.high]).reshape(-1, 2))
            points.append(np.full((1, 2), np.nan))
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
        self.gaps.set_label("missing" if len(gap_places) else "_none")
        self.gaps.set_segments([[(x, 0), (x, GAP_MARK_HEIGHT)] for (x,) in gap_places])
        for lines, bands, places in self.marks:
            shown = thinned(places)
            lines.set_segments([[(x, 0), (x, 1)] for x, _, _ in shown])
            bands.set_verts([[(a, 0), (a, 1), (b, 1), (b, 0)] for _, a, b in shown])
        if self.ratios:
            self.ratios.draw(left, right)


class _Ratios:
    """The size of each change in spread, beside its line, while few enough are in view."""

    def __init__(self, ax: Axes, abscissa: Abscissa, events: pd.DataFrame) -> None:
        events = events[:0].assign(size=1.0) if "size" not in events else events
        self.ax, self.texts = ax, list[Text]()
        self.places, self.sizes = abscissa.at(events["index"]), events["size"].to_numpy()

    def draw(self, left: float, right: float) -> None:
        while self.texts:
            self.texts.pop().remove()
        shown = np.flatnonzero((self.places >= left) & (self.places <= right))
        for row in shown if len(shown) <= MOST_RATIOS else ():
            text = self.ax.text(
                self.places[row],
                1,
                f" \N{MULTIPLICATION SIGN}{self.sizes[row]:.3g}",
                color=SPREAD.colour,
                fontsize="small",
                verticalalignment="top",
                transform=self.ax.get_xaxis_transform(),
                in_layout=False,
            )
            self.texts.append(text)
