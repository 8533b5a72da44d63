"""A whole table as channels over time, in blocks that are in memory or in a temporary file."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.sources.angles import for_each
from gpu_detect.sources.contents import TableFacts
from gpu_detect.sources.errors import NoReadings
from gpu_detect.sources.labels import Labels, dimension
from gpu_detect.sources.tables.cleaning import Cleaner
from gpu_detect.sources.tables.columns import Batch
from gpu_detect.sources.tables.ordering import CELLS_AT_ONCE, Records, Sorter, shown
from gpu_detect.sources.tables.reader import BAD_ROWS, Reader
from gpu_detect.sources.tables.sensors import channel_name
from gpu_detect.sources.tables.spill import Kept, Spill
from gpu_detect.sources.times import Times, seconds_in
from gpu_detect.sources.variable import (
    Region,
    Variable,
    covering,
    digest_of,
    grouped,
    nominal_chunks,
)


class Block(NamedTuple):
    """A stretch of time. A long table's is sparse, since each sensor may have its own times."""

    times: Kept
    values: Kept  # (channels, times), or if sparse, those of each channel in turn
    places: Kept | None = None  # of sparse values, in that array flattened
    starts: Kept | None = None  # where each channel's sparse values start


class StoredTable(Variable):
    def __init__(self, reader: Reader, batches: Iterable[Batch]) -> None:
        sorter, cleaners = _read_all(reader, batches)
        self._kept = np.logical_or.reduce([cleaner.has_readings() for cleaner in cleaners])
        columns = np.array([*reader.channels.values()], object)
        reader.tell_of_skipped_columns(columns[~self._kept].tolist())
        sensors, among = sorted(sorter.sensors), self._kept.sum()
        self.names = [
            (channel_name(s, c, among) if reader.keys else c)
            for c in columns[self._kept]
            for s in sensors
        ]
        self._ranks = np.argsort([sorter.sensors[name] for name in sensors])
        self._circle = for_each(
            cleaners[sorter.sensors[name]].circles[column]
            for column in np.flatnonzero(self._kept)
            for name in sensors
        )
        firsts = (self._kept.cumsum() - 1) * len(sensors)  # each column's first channel
        self.facts = TableFacts(
            id_column=",".join(reader.keys.values()) or None,
            columns=columns[self._kept].tolist() if reader.keys else (),
            codes=[
                (int(firsts[column] + rank), value, is_missing)
                for rank, cleaner in zip(self._ranks, cleaners, strict=True)
                for column, value, is_missing in cleaner.suspects()
                if self._kept[column]
            ],
        )
        self._cleaners = {n: cleaner for n, cleaner in enumerate(cleaners) if cleaner.codes()}
        self._like, self._spill = reader.time.empty if reader.time else None, Spill()
        self._blocks = [self._block(records) for records in sorter.in_order()]
        self._edges = np.cumsum([0, *(block.times.shape[0] for block in self._blocks)])

        self.name, self.dims, self.attrs = "", (None, None), {}
        self.shape = len(self.names), int(self._edges[-1])
        self.chunks = nominal_chunks((len(self.names), int(self._edges[1])))
        self.dtype = np.result_type(*{block.values.dtype for block in self._blocks})
        self._time_type = np.result_type(*{block.times.dtype for block in self._blocks})

    def _block(self, records: Records) -> Block:
        times, _, sensors, values = records
        if self._cleaners:
            values = values.astype(values.dtype if values.dtype.kind == "f" else float)
            for sensor, rows in grouped(sensors):
                if sensor in self._cleaners:
                    values[rows] = self._cleaners[sensor].clean(values[rows].T).T
        values, keep = values.T[self._kept], self._spill.keep
        if len(self._ranks) == 1:
            return Block(keep(times), keep(np.ascontiguousarray(values)))
        distinct, moments = np.unique(times, return_inverse=True)
        if len(times) < len(distinct) * len(self._ranks) and values.dtype.kind != "f":
            values = values.astype(float)
        places = self._ranks[sensors] * len(distinct) + moments
        order, size = places.argsort(), len(self._ranks) * len(distinct)
        places = (size * np.arange(len(values))[:, None] + places[order]).ravel()
        starts = places.searchsorted(len(distinct) * np.arange(len(self.names) + 1))
        return Block(keep(distinct), keep(values[:, order].ravel()), keep(places), keep(starts))

    def read(self, region: Region) -> np.ndarray:
        channels, rows = region
        result = np.empty((channels.stop - channels.start, rows.stop - rows.start), self.dtype)
        for number, inside, target in covering(self._edges, rows.start, rows.stop):
            block = self._blocks[number]
            if block.places is None or block.starts is None:
                result[:, target] = block.values[channels][:, inside]
                continue
            held = slice(*block.starts[channels.start : channels.stop + 1][[0, -1]])
            at, moments = np.divmod(block.places[held], block.times.shape[0])
            wanted = (inside.start <= moments) & (moments < inside.stop)
            if self.dtype.kind == "f":
                result[:, target] = np.nan
            columns = moments[wanted] - inside.start + target.start
            result[at[wanted] - channels.start, columns] = block.values[held][wanted]
        return result

    def read_times(self, start: int, stop: int) -> np.ndarray:
        parts = (
            self._blocks[n].times[inside] for n, inside, _ in covering(self._edges, start, stop)
        )
        return np.concatenate([np.empty(0, self._time_type), *parts])

    def labels(self, notes: list[str]) -> Labels:
        channels = dimension("channel", 0, len(self.names), pd.Index(self.names), notes)
        return Labels((channels,), self.times(), self._circle)

    def times(self) -> Times | None:
        if (like := self._like) is None:
            return None

        def at(indices: np.ndarray) -> pd.Index:
            indices = np.where(indices < 0, indices + self.shape[1], indices)
            found = np.empty(len(indices), self._time_type)
            for _, asked in grouped(self._edges.searchsorted(indices, "right")):
                first, last = indices[asked].min(), indices[asked].max()
                found[asked] = self.read_times(first, last + 1)[indices[asked] - first]
            return shown(found, like)

        return Times(self.shape[1], self.read_times, at, seconds_in(getattr(like, "unit", None)))

    def prefix_state(self, axis: int, length: int) -> Any:
        """Of every sample and time, in types that later rows cannot change."""
        length, step = min(length, self.shape[1]), max(1, CELLS_AT_ONCE // self.shape[0])
        unit = seconds_in(getattr(self._like, "unit", None))

        def parts() -> Iterator[np.ndarray]:
            for start in range(0, length, step):
                stop = min(length, start + step)
                values = self.read((slice(0, self.shape[0]), slice(start, stop)))
                yield np.where(np.isnan(values), np.nan, values.astype(float))  # one kind of NaN
                times = self.read_times(start, stop)
                yield times * round(unit * 1e9) if unit else times.astype(float)

        return [length, str(getattr(self._like, "tz", None)), digest_of(parts())]


def _read_all(reader: Reader, batches: Iterable[Batch]) -> tuple[Sorter, list[Cleaner]]:
    """The cleaners are in the order of the sorter's sensors."""
    sorter, cleaners = Sorter(reader), dict[str, Cleaner]()
    for rows in (rows for batch in batches for rows in reader.read(batch)):
        sorter.add(rows)
        for sensor, own in rows.by_sensor():
            if sensor not in cleaners:
                cleaners[sensor] = reader.cleaner(sensor)
            cleaners[sensor].observe(rows.values[:, own], reader.word, rows.lines[own])
    if sorter.rows * len(reader.channels) > CELLS_AT_ONCE:
        pa.default_memory_pool().release_unused()
    if reader.notes.counts[BAD_ROWS] > sorter.rows:
        note = next(note for note in reader.notes if note.startswith(BAD_ROWS))
        raise InputError(f"most of its rows cannot be read. Drop --bad-rows to see why: {note}")
    if not sorter.rows:
        raise NoReadings("it has no rows")
    return sorter, [cleaners[sensor] for sensor in sorter.sensors]
