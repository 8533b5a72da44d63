"""CF ragged arrays, which keep the records of all stations along one dimension."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.arrays.coordinates import Coordinates
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.times import NOT_A_TIME
from gpu_detect.sources.variable import NOMINAL_CHUNK, InMemory, Region, Variable, View

# Each record's station and time are held in memory.
MOST_RECORDS = 20_000_000
# Stations with clocks of their own leave most of a common time axis empty, which still takes time.
MOST_PLACES = 1 << 33


def find_layout(coordinates: Coordinates) -> Variable | None:
    """The array of counts or of indices that divides a variable among stations, if any does."""
    dims = list(filter(None, coordinates.variable.dims))
    for other in coordinates.beside if dims else ():
        if len(other.shape) == 1 and record_dimension(other) in dims:
            return other
    return None


def record_dimension(layout: Variable) -> Any:
    is_indexed = "instance_dimension" in layout.attrs
    return layout.dims[0] if is_indexed else layout.attrs.get("sample_dimension")


class ByStation(View):
    """Shaped (station, time, any others). Its times are all those at which any station recorded."""

    def __init__(
        self,
        coordinates: Coordinates,
        layout: Variable,
        times: Variable | None,
        absent_chunks: str | None,
        notes: list[str],
    ) -> None:
        super().__init__(stored := coordinates.variable)
        self.fills_absent_chunks = absent_chunks == "fill"
        self.axis = stored.dims.index(record_dimension(layout))
        length = stored.shape[self.axis]
        if length > MOST_RECORDS:
            raise InputError(
                f"it is a ragged array of over {MOST_RECORDS:,} records. "
                "Rewrite it with a dimension for stations and one for time"
            )
        name, count, stations = _stations(layout, length, coordinates)
        places, self.times = _places(stations, times)
        slots = int(places.max(initial=-1)) + 1
        if count * slots > MOST_PLACES:
            raise InputError(
                f"it is a ragged array whose {count:,} stations share few of their {slots:,} "
                "times. Give --time-column none, to count each station's own records"
            )
        records = np.flatnonzero((stations >= 0) & (places >= 0))
        self.keys, first = np.unique(stations[records] * slots + places[records], return_index=True)
        self.records = records[first]

        others = [n for n in range(len(stored.shape)) if n != self.axis]
        self.dims = (name, stored.dims[self.axis], *(stored.dims[n] for n in others))
        self.shape = (count, slots, *(stored.shape[n] for n in others))
        # In an indexed array the stations take turns, so one read serves them all.
        width = count if "instance_dimension" in layout.attrs else 1
        depth = min(slots, NOMINAL_CHUNK // max(1, width))
        self.chunks = (max(1, width), max(1, depth), *(stored.chunks[n] for n in others))
        self.may_lack_chunks = True  # and so needs room for NaN
        notes.append(
            f"it is a ragged array, and was split into {count:,} channels along {name}. "
            + (
                "Indices count the times of them all"
                if times
                else f"With no times along {self.dims[1]}, indices count each one's own records"
            )
        )
        if unused := np.count_nonzero(stations >= 0) - len(self.records):
            notes.append(f"{unused:,} records with a missing or repeated time were passed over")

    def read(self, region: Region) -> np.ndarray:
        return np.ma.filled(self.read_written(region)[0], 0)

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        """Masked where a station has no record."""
        stations, span, *rest = region
        firsts = np.arange(stations.start, stations.stop) * self.shape[1]
        ends = self.keys.searchsorted([firsts + span.start, firsts + span.stop])
        rows = np.concatenate([np.arange(0), *map(np.arange, *ends)])
        rows = rows[np.argsort(self.records[rows], kind="stable")]
        shape = [side.stop - side.start for side in region]
        values = np.ma.array(np.zeros(shape, self.dtype), mask=True)
        blocks = self.records[rows] // max(NOMINAL_CHUNK, self.stored.chunks[self.axis])
        for near in filter(len, np.split(rows, np.flatnonzero(np.diff(blocks)) + 1)):
            station, place = np.divmod(self.keys[near], self.shape[1])
            taken = self._take(self.records[near], rest)
            values[station - stations.start, place - span.start] = taken
        return values, []

    def _take(self, records: np.ndarray, rest: list[slice]) -> np.ndarray:
        span = slice(int(records[0]), int(records[-1]) + 1)
        stored, absent = self.stored.read_written((*rest[: self.axis], span, *rest[self.axis :]))
        values = np.ma.array(stored, copy=True)
        for part in () if self.fills_absent_chunks else absent:
            values[part] = np.ma.masked
        return np.moveaxis(values, self.axis, 0)[records - span.start]

    def state(self, except_in: Sequence[Region] = ()) -> Any:
        return self.stored.state()


def _stations(
    layout: Variable, length: int, coordinates: Coordinates
) -> tuple[str | None, int, np.ndarray]:
    """The dimension of stations, how many there are, and each record's station, or else -1."""
    numbers = Packing(layout).unpack(layout.read_all())
    numbers = np.where(np.isfinite(numbers), numbers, -1).astype(np.int64)
    if "instance_dimension" in layout.attrs:
        name, count = str(layout.attrs["instance_dimension"]), int(numbers.max(initial=-1)) + 1
        sizes = [other.shape[0] for other in coordinates.beside if other.dims[:1] == (name,)]
        if sizes and count > sizes[0]:
            raise InputError(
                f"it is a ragged array of {sizes[0]:,} stations, and {layout.name} holds the "
                f"index {count - 1:,}. Correct it: indices count from 0"
            )
        return name, max([count, *sizes[:1]]), numbers
    counts = numbers.clip(0, length + 1)
    if counts.sum() > length:
        raise InputError(
            f"it is a ragged array of {length:,} records, and {layout.name} counts more. Correct it"
        )
    stations = np.repeat(np.arange(len(counts)), counts)
    unused = length - len(stations)
    return layout.dims[0], len(counts), np.pad(stations, (0, unused), constant_values=-1)


def _places(stations: np.ndarray, times: Variable | None) -> tuple[np.ndarray, Variable | None]:
    """Each record's place on the common time axis, or else -1, and the times of that axis."""
    if times is None:
        return pd.Series(stations).groupby(stations).cumcount().to_numpy() * (stations >= 0), None
    if times.index is not None:
        places, distinct = pd.factorize(times.index, sort=True)
        return places, InMemory(times.name, np.asarray(distinct), times.attrs, distinct)
    stored = times.read((slice(0, len(stations)),))
    stored = stored.astype(stored.dtype.newbyteorder("="))
    is_known = stations >= 0
    if stored.dtype.kind in "iuf":
        is_known &= np.isfinite(Packing(times).unpack(stored)) & (stored != NOT_A_TIME)
    places = np.full(len(stations), -1)
    places[is_known], distinct = pd.factorize(stored[is_known], sort=True)
    common = InMemory(times.name, distinct, times.attrs)
    common.dims = times.dims
    return places, common
