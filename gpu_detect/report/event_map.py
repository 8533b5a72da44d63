"""Counts of events by channel and time, on a grid that does not grow with the scan."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, date2num, num2date
from matplotlib.ticker import MaxNLocator

from gpu_detect.archive.results import Run
from gpu_detect.report.batches import event_batches
from gpu_detect.report.kinds import KINDS
from gpu_detect.report.labels import short, time_labels, times_at
from gpu_detect.sources.source import Source

MOST_ROWS = 220  # two pixels each
MOST_COLUMNS = 480
TICKS = 8
NAMES_TO_SEARCH = 1_000_000  # for the rows of unscanned parts, which run.json gives by name


class EventMap:
    """Without the source, the rows are the channels that have events, and time is the index."""

    def __init__(self, run: Run, source: Source | None) -> None:
        self.source, self.summary = source, run.summary
        self.start, self.length = 0, run.summary["length"]
        if source is None:
            self.known = self._survey(run)
            self.channels = len(self.known)
        else:
            self.start, self.channels = source.stored_index(0), math.prod(source.channel_shape)
        self.per_row = max(1, -(-self.channels // MOST_ROWS))
        columns = max(1, min(self.length, MOST_COLUMNS))
        self.edges = np.array([-(-i * self.length // columns) for i in range(columns + 1)])
        self.counts = np.zeros((-(-self.channels // self.per_row) * columns, len(KINDS)), np.int64)

    def _survey(self, run: Run) -> pd.Index:
        """The channels that have events. Also moves the range over a selection's indices."""
        names = []
        for events in event_batches(run):
            names.append(events["channel"].unique().to_pandas())
            if len(events):
                self.start = max(self.start, events["index"].to_numpy().max() + 1 - self.length)
        return pd.Index(pd.concat(names).unique())

    def cells(self, events: pd.DataFrame) -> np.ndarray:
        """The cell of each event, numbered row by row."""
        if self.source is None:
            channels = self.known.get_indexer(events["channel"])
        else:
            channels = self.source.channel_numbers(events)
        columns = self._column(events["index"].to_numpy())
        return channels // self.per_row * (len(self.edges) - 1) + columns

    def _column(self, index: Any) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], index - self.start, side="right")

    def add(self, events: pd.DataFrame) -> None:
        np.add.at(self.counts, (self.cells(events), events["order"].to_numpy()), 1)

    def _names(self, channels: np.ndarray) -> list[Any]:
        if self.source is None:
            return list(self.known[channels])
        return self.source.channel_names(channels)

    def for_page(self) -> dict[str, Any]:
        firsts = np.arange(0, self.channels, self.per_row)
        lasts = np.minimum(firsts + self.per_row, self.channels) - 1
        names = zip(self._names(firsts), self._names(lasts), strict=True)
        cells = np.flatnonzero(self.counts.any(axis=1))
        return {
            "rowLabels": [[short(first), short(last)] for first, last in names],
            "cells": cells.tolist(),
            "counts": self.counts[cells].sum(axis=1).tolist(),
            "orders": self.counts[cells].argmax(axis=1).tolist(),
            "absent": self._absent(),
            **self._time_axis(),
        }

    def _absent(self) -> list[tuple[int, int, int]]:
        """The parts that were not scanned, as a row, a first column and the column after."""
        entries = self.summary["not_scanned"]
        if not entries:
            return []
        names = self._names(np.arange(min(self.channels, NAMES_TO_SEARCH)))
        rows = {str(name): channel // self.per_row for channel, name in enumerate(names)}
        absent = np.zeros((len(self.counts) // (len(self.edges) - 1), len(self.edges) + 1), np.int8)
        for entry in entries:
            first, last = self._column(np.array([entry["start"], entry["stop"] - 1]))
            named = [rows[str(name)] for name in entry["channels"] if str(name) in rows]
            is_all = entry["channel_count"] == self.summary["channels"]
            absent[slice(None) if is_all else named, first + 1 : last + 2] = 1
        starts, stops = (np.argwhere(np.diff(absent) == edge).tolist() for edge in (1, -1))
        return [(row, first, stop) for (row, first), (_, stop) in zip(starts, stops, strict=True)]

    def _time_axis(self) -> dict[str, Any]:
        """A label for each edge between columns, and ticks at shares of the width."""
        samples = np.minimum(self.edges, self.length - 1)
        times = None if self.source is None else times_at(self.source, samples)
        indices = samples + self.start
        edges = [f"{index:,}" for index in indices] if times is None else time_labels(times)
        is_scale = times is not None and times.is_monotonic_increasing and times[0] < times[-1]
        if is_scale and isinstance(times, pd.DatetimeIndex):
            scale = date2num(times.tz_localize(None))
            locator = AutoDateLocator(minticks=3, maxticks=TICKS + 2)
            ticks = locator.tick_values(num2date(scale[0]), num2date(scale[-1]))
            labels = time_labels(pd.DatetimeIndex(num2date(ticks)))
        elif is_scale and times is not None and times.dtype.kind in "iuf":
            scale = times.to_numpy()
            ticks = MaxNLocator(TICKS).tick_values(scale[0], scale[-1])
            labels = time_labels(pd.Index(ticks))
        else:
            scale = indices
            ticks = MaxNLocator(TICKS, integer=True).tick_values(scale[0], scale[-1])
            labels = [f"{tick:,.0f}" for tick in ticks]
        shares = np.interp(ticks, scale, samples / self.length, left=-1, right=-1).tolist()
        inside = [(share, label) for share, label in zip(shares, labels, strict=True) if share >= 0]
        return {"edges": edges, "ticks": inside}
