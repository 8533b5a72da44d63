"""Counts of events by channel and time, on a grid that does not grow with the scan."""

from typing import Any

import numpy as np

from gpu_detect.report.kinds import KINDS
from gpu_detect.report.labels import short
from gpu_detect.report.result import Result

CACHED_EVENTS = 1 << 15  # fit in the processor's cache


class EventMap:
    """A grid of at most `rows` by `columns` cells, over some channels and samples."""

    def __init__(
        self, result: Result, channels: range, samples: range, rows: int, columns: int
    ) -> None:
        self.result, self.channels, self.samples = result, channels, samples
        self.per_row = max(1, -(-len(channels) // rows))
        self.per_column = max(1, -(-len(samples) // columns))
        self.rows, self.columns = len(channels[:: self.per_row]), len(samples[:: self.per_column])

    def cells(self, events: np.ndarray) -> np.ndarray:
        """The cell of each event, numbered row by row."""
        rows = (self.result.channel[events] - self.channels.start) // self.per_row
        return rows * self.columns + self._column(self.result.index[events])

    def _column(self, index: np.ndarray) -> np.ndarray:
        return ((index - self.samples.start) // self.per_column).clip(0, self.columns - 1)

    def for_page(self, events: np.ndarray) -> dict[str, Any]:
        keys = np.empty(len(events), np.int64)
        for first in range(0, len(events), CACHED_EVENTS):
            part = events[first : first + CACHED_EVENTS]
            keys[first : first + len(part)] = (
                self.cells(part) * len(KINDS) + self.result.order[part]
            )
        counts = np.bincount(keys, None, self.rows * self.columns * len(KINDS))
        counts = counts.reshape(-1, len(KINDS))
        cells = np.flatnonzero(counts.any(axis=1))
        firsts = self.channels[:: self.per_row]
        names = [self.result.names[[n, min(n + self.per_row, firsts.stop) - 1]] for n in firsts]
        return {
            "top": self.channels.start,
            "start": self.samples.start,
            "perRow": self.per_row,
            "perColumn": self.per_column,
            "columns": self.columns,
            "rowLabels": [[short(first), short(last)] for first, last in names],
            "ticks": self.result.timeline.ticks(self.samples.start, self.samples.stop),
            "cells": cells.tolist(),
            "counts": counts[cells].sum(axis=1).tolist(),
            "orders": counts[cells].argmax(axis=1).tolist(),
            "absent": self._absent(),
        }

    def _absent(self) -> list[tuple[int, int, int]]:
        """The parts that were not scanned, as a row, a first column and the column after."""
        absent = np.zeros((self.rows, self.columns + 2), np.int8)
        for channels, start, stop in self.result.not_scanned:
            if start < self.samples.stop and stop > self.samples.start:
                first, last = self._column(np.array([start, stop - 1]))
                shown = channels[
                    (channels >= self.channels.start) & (channels < self.channels.stop)
                ]
                absent[(shown - self.channels.start) // self.per_row, first + 1 : last + 2] = 1
        starts, stops = (np.argwhere(np.diff(absent) == edge).tolist() for edge in (1, -1))
        return [(row, first, stop) for (row, first), (_, stop) in zip(starts, stops, strict=True)]
