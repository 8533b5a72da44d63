"""The chosen channels and samples of one variable, as a `Source`."""

import copy
import itertools
import math
import threading
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gpu_detect.sources.contents import Contents
from gpu_detect.sources.errors import reading
from gpu_detect.sources.formats import open_contents
from gpu_detect.sources.growth import digest, grown_from, prefix_of
from gpu_detect.sources.labels import unravel
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selection import Positions, select_channels, select_samples
from gpu_detect.sources.signals import without_repeats
from gpu_detect.sources.source import Box, Stretch
from gpu_detect.sources.variable import grouped

# Scattered channels are read along with those between them, about this many samples at a time.
PIECE = 1 << 21

_reopening = threading.Lock()


class Selected:
    def __init__(
        self,
        location: Location,
        options: ReadOptions,
        axis: int | str | None,
        contents: Contents | None = None,
        time_column: str | None = None,
    ) -> None:
        """`contents` spares opening the variable, if that has been done. `time_column` is one
        that the user did not give, and so is no part of the description.
        """
        self._reading = replace(options, time_column=time_column) if time_column else options
        self.location, self.options, self.axis = location, options, axis
        self._contents: Contents | None = (contents := contents or self._open())
        labels, times, self.stored_length = contents.labels, contents.labels.times, contents.length
        with reading(location):
            self._channels = select_channels(labels.dimensions, options.channels)
            self._samples = select_samples(contents.length, times, options.start, options.stop)
            self.notes = [*contents.notes, *(times.sampling.notes if times else ())]
        self.channel_shape, self.length = tuple(map(len, self._channels)), len(self._samples)
        self.name, self.chunks = contents.variable.name, contents.chunks
        # Directions are unwrapped in float64, and a channel's type must not depend on its batch.
        self.floats = np.dtype(np.float64) if labels.circle else contents.packing.floats
        may_convert = labels.circle or (times and times.repeats)
        self.itemsize = self.floats.itemsize if may_convert else contents.packing.itemsize
        self.interval, self.unread = labels.interval, dict[str, str]()

    def _open(self) -> Contents:
        return open_contents(self.location, self._reading, self.axis)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_contents": None}

    @property
    def contents(self) -> Contents:
        if self._contents is None:
            with _reopening:
                self._contents = self._contents or self._open()
        return self._contents

    def around(self, margin: int) -> Self:
        # On a multiple of the margin, so that scans of different ranges bin the same samples alike.
        start = max(0, self._samples.start // margin - 1) * margin
        return self.cut(range(start, min(self.stored_length, self._samples.stop + margin)))

    def cut(self, samples: range) -> Self:
        """The same channels over these stored samples."""
        other = copy.copy(self)
        other._contents, other._samples, other.length = self._contents, samples, len(samples)
        return other

    def read(
        self, box: Box, start: int, stop: int, absent: list[np.ndarray] | None = None
    ) -> np.ndarray:
        sides, samples = self._sides(box), self._samples[start:stop]
        if all(side[-1] - side[0] + 1 == len(side) for side in sides):
            values, chunks = self._fetch(_bounds(sides, samples))
        else:
            values, chunks = self._read_scattered(sides, samples)
        if absent is not None and len(chunks):
            absent.append(self._absent_in(box, chunks))
        if self.contents.labels.circle:
            values = values.astype(self.floats, copy=False)
        return values.reshape(math.prod(map(len, sides)), len(samples))

    def _sides(self, box: Box) -> list[Positions]:
        return [chosen[side] for chosen, side in zip(self._channels, box, strict=True)]

    def _fetch(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        values, absent = self.contents.read(box)
        return without_repeats(values, self.contents.labels, box[-1].start), absent

    def _read_scattered(
        self, sides: Sequence[Positions], samples: range
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decodes each chunk once, and only if it holds a chosen channel."""
        values = np.empty((*map(len, sides), len(samples)), self.floats)
        *widths, depth = self.chunks
        pairs = zip(sides, widths, strict=True)
        groups = [[rows for _, rows in grouped(np.asarray(side) // width)] for side, width in pairs]
        step, absent = depth * max(1, PIECE // math.prod(self.chunks)), []
        edges = [0, *range(step - samples.start % step, len(samples), step), len(samples)]
        for rows in itertools.product(*groups):
            wanted = [np.asarray(side)[row] for side, row in zip(sides, rows, strict=True)]
            inside = np.ix_(*(side - side[0] for side in wanted))
            for start, stop in itertools.pairwise(edges):
                block, chunks = self._fetch(_bounds(wanted, samples[start:stop]))
                values[..., start:stop][np.ix_(*rows)] = block[inside]
                absent.append(chunks)
        return values, np.concatenate(absent)

    def _absent_in(self, box: Box, chunks: np.ndarray) -> np.ndarray:
        """From the rows of `Contents.read` to those of `Source.read`."""
        numbers, inside = np.zeros(len(chunks), np.int64), np.ones(len(chunks), bool)
        for chosen, side, origins in zip(self._channels, box, chunks.T, strict=False):
            first = _rank(chosen, origins)
            numbers, inside = numbers * len(chosen) + first, inside & (first >= side.start)
        ends = chunks[:, -3:-1] - self._samples.start
        return np.column_stack([numbers, ends, chunks[:, -1]])[inside]

    def edges(self, region: Box) -> list[Sequence[int]]:
        offsets = [int(chosen[0]) for chosen in self._channels] + [self._samples.start]
        return [
            range(side.start + step - (side.start + offset) % step, side.stop, step)
            for side, step, offset in zip(region, self.chunks, offsets, strict=True)
        ]

    def ticks(self, start: int, stop: int) -> np.ndarray | None:
        times = self.contents.labels.times
        return times.ticks(self.stored_index(start), self.stored_index(stop)) if times else None

    def circles(self, channels: np.ndarray) -> np.ndarray:
        return self.contents.labels.circles(self._stored_channels(channels))

    def table(self, events: np.ndarray, position: bool) -> pd.DataFrame:
        events = events.copy()
        events["channel"] = self._stored_channels(events["channel"])
        for column in ("index", "index_low", "index_high", "position"):
            events[column] += self._samples.start
        return self.contents.labels.table(events, position)

    def channel_names(self, channels: np.ndarray) -> list[Any]:
        return self.contents.labels.channel_names(self._stored_channels(channels))

    def units(self, channel: int) -> str | None:
        return self.contents.units

    def stored_index(self, index: int) -> int:
        return self._samples.start + index

    def channel_numbers(self, table: pd.DataFrame) -> np.ndarray:
        labels, numbers = self.contents.labels, np.zeros(len(table), np.int64)
        places = unravel(labels.channel_numbers(table), labels.shape)
        for chosen, at in zip(self._channels, places, strict=True):
            numbers = numbers * len(chosen) + _rank(chosen, at)
        return numbers

    def _stored_channels(self, channels: np.ndarray) -> np.ndarray:
        numbers, shape = np.zeros(len(channels), np.int64), self.contents.labels.shape
        places = unravel(np.asarray(channels, np.int64), self.channel_shape)
        for chosen, size, at in zip(self._channels, shape, places, strict=True):
            stored = at + chosen.start if isinstance(chosen, range) else chosen[at]
            numbers = numbers * size + stored
        return numbers

    def describe(self) -> dict[str, Any]:
        variable = self.contents.variable
        return {
            "location": str(self.location),
            **asdict(self.options),
            "variable": variable.name or None,
            "missing": self.options.missing or None,
            "shape": variable.shape,
            "dtype": variable.dtype.name,
            "time_axis": self.contents.axis,
            "times": self.contents.times_name,
        }

    def fingerprint(self, except_in: Sequence[Stretch] = ()) -> str:
        regions = [
            self.contents.region(_bounds(self._sides(box), self._samples[start:stop]))
            for box, start, stop in except_in
        ]
        return digest([self.contents.surroundings(), self.contents.variable.state(regions)])

    def state(self, unreadable: Sequence[Stretch] = ()) -> dict[str, Any]:
        prefix = prefix_of({self.name: self.contents}, self.stored_length)
        return {"location": str(self.location), **prefix}

    def unchanged(self, state: dict[str, Any]) -> int | None:
        is_same = state.get("location") == str(self.location) and "files" not in state
        return grown_from({self.name: self.contents}, state) if is_same else None


def _bounds(sides: Sequence[Positions], samples: range) -> Box:
    """All the channels from the first to the last of each side, with time as the last axis."""
    return *(slice(int(s[0]), int(s[-1]) + 1) for s in sides), slice(samples.start, samples.stop)


def _rank(chosen: Positions, stored: np.ndarray) -> np.ndarray:
    """How many chosen positions come before each of these."""
    if isinstance(chosen, range):
        return np.maximum(stored - chosen.start, 0)
    return chosen.searchsorted(stored)
