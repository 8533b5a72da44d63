"""`open_source`: any supported input as a `Source`."""

import hashlib
import itertools
import json
import math
import threading
import uuid
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.formats import open_contents
from gpu_detect.sources.labels import unravel
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selection import Positions, select_channels, select_samples
from gpu_detect.sources.source import Box, Source
from gpu_detect.sources.variable import Region

# Scattered channels are read along with those between them, about this many samples at a time.
PIECE = 1 << 21

_reopening = threading.Lock()


def open_source(
    location: str | PathLike[str], options: ReadOptions, axis: int | str | None = None
) -> Source:
    """Reads metadata and coordinates, and no samples unless the input is a table."""
    return Selected(Location.parse(location), options, axis)


@lru_cache(maxsize=2)
def _reopen(location: Location, options: ReadOptions, axis: Any, token: str) -> Contents:
    """Once for all of a scan's tasks on a worker. The next scan has another `token`."""
    return open_contents(location, options, axis)


class Selected:
    """The chosen channels and samples of a variable."""

    def __init__(self, location: Location, options: ReadOptions, axis: int | str | None) -> None:
        self.location = location
        self._recipe = location, options, axis, uuid.uuid4().hex
        self._contents: Contents | None = open_contents(location, options, axis)
        variable, time, labels, packing, notes, *_ = self._contents
        try:
            self._channels = select_channels(labels.dimensions, options.channels)
            self._samples = select_samples(
                variable.shape[time], labels.times, options.start, options.stop
            )
            self.notes = notes + (labels.times.sampling.notes if labels.times else [])
            self.interval = labels.interval
        except InputError as error:
            raise InputError(f"{location}: {error}") from None
        self.channel_shape, self.length = tuple(map(len, self._channels)), len(self._samples)
        self.chunks = (*variable.chunks[:time], *variable.chunks[time + 1 :], variable.chunks[time])
        self.itemsize = packing.itemsize

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_contents": None}

    @property
    def contents(self) -> Contents:
        if self._contents is None:
            with _reopening:
                self._contents = _reopen(*self._recipe)
        return self._contents

    def read(self, box: Box, start: int, stop: int) -> np.ndarray:
        sides = [chosen[side] for chosen, side in zip(self._channels, box, strict=True)]
        samples = self._samples[start:stop]
        if all(side[-1] - side[0] + 1 == len(side) for side in sides):
            values = self._read_block(sides, samples)
        else:
            values = self._read_scattered(sides, samples)
        return values.reshape(math.prod(map(len, sides)), len(samples))

    def _region(self, sides: Sequence[Positions], samples: range) -> Region:
        region = [slice(int(side[0]), int(side[-1]) + 1) for side in sides]
        region.insert(self.contents.axis, slice(samples.start, samples.stop))
        return tuple(region)

    def _read_block(self, sides: Sequence[Positions], samples: range) -> np.ndarray:
        """All the channels from the first to the last of each side, with time last."""
        variable, time, _, packing, *_ = self.contents
        values = packing.unpack(*variable.read_written(self._region(sides, samples)))
        return np.moveaxis(values, time, -1)

    def _read_scattered(self, sides: Sequence[Positions], samples: range) -> np.ndarray:
        """Decodes each chunk once, and only if it holds a chosen channel."""
        values = np.empty((*map(len, sides), len(samples)), self.contents.packing.floats)
        *widths, depth = self.chunks
        groups = [
            np.split(np.arange(len(side)), np.flatnonzero(np.diff(np.asarray(side) // width)) + 1)
            for side, width in zip(sides, widths, strict=True)
        ]
        step = depth * max(1, PIECE // math.prod(self.chunks))
        edges = [0, *range(step - samples.start % step, len(samples), step), len(samples)]
        for rows in itertools.product(*groups):
            wanted = [np.asarray(side)[row] for side, row in zip(sides, rows, strict=True)]
            inside = np.ix_(*(side - side[0] for side in wanted))
            for start, stop in itertools.pairwise(edges):
                block = self._read_block(wanted, samples[start:stop])
                values[..., start:stop][np.ix_(*rows)] = block[inside]
        return values

    def ticks(self, start: int, stop: int) -> np.ndarray | None:
        times = self.contents.labels.times
        return times.ticks(self.stored_index(start), self.stored_index(stop)) if times else None

    def table(self, events: np.ndarray, position: bool) -> pd.DataFrame:
        events = events.copy()
        events["channel"] = self._stored_channels(events["channel"])
        for column in ("index", "index_low", "index_high", "position"):
            events[column] += self._samples.start
        return self.contents.labels.table(events, position)

    def channel_names(self, channels: np.ndarray) -> list[Any]:
        return self.contents.labels.channel_names(self._stored_channels(channels))

    def stored_index(self, index: int) -> int:
        return self._samples.start + index

    def channel_numbers(self, table: pd.DataFrame) -> np.ndarray:
        labels, numbers = self.contents.labels, np.zeros(len(table), np.int64)
        places = unravel(labels.channel_numbers(table), labels.shape)
        for chosen, at in zip(self._channels, places, strict=True):
            rank = at - chosen.start if isinstance(chosen, range) else chosen.searchsorted(at)
            numbers = numbers * len(chosen) + rank
        return numbers

    def _stored_channels(self, channels: np.ndarray) -> np.ndarray:
        numbers, shape = np.zeros(len(channels), np.int64), self.contents.labels.shape
        places = unravel(np.asarray(channels, np.int64), self.channel_shape)
        for chosen, size, at in zip(self._channels, shape, places, strict=True):
            stored = at + chosen.start if isinstance(chosen, range) else chosen[at]
            numbers = numbers * size + stored
        return numbers

    def describe(self) -> dict[str, Any]:
        location, options, _, _ = self._recipe
        variable = self.contents.variable
        return {
            "location": str(location),
            **asdict(options),
            "variable": variable.name or None,
            "missing": options.missing or None,
            "shape": variable.shape,
            "dtype": variable.dtype.name,
            "time_axis": self.contents.axis,
            "times": self.contents.times_name,
        }

    def fingerprint(self, except_in: Sequence[tuple[Box, int, int]] = ()) -> str:
        regions = [
            self._region(
                [chosen[side] for chosen, side in zip(self._channels, box, strict=True)],
                self._samples[start:stop],
            )
            for box, start, stop in except_in
        ]
        state = [self.contents.surroundings(), self.contents.variable.state(regions)]
        return hashlib.sha256(json.dumps(state, sort_keys=True, default=str).encode()).hexdigest()
