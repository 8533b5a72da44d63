"""Find the arrays that give a variable's times and the labels of its channels."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.calendars import holds_dates
from gpu_detect.sources.labels import given_axis, is_time_name, last_axis, named_time_axis
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.signals import as_text
from gpu_detect.sources.variable import Container, Region, Variable, nominal_chunks

# Labels are read whole. Beyond this many along a dimension, the table gives positions.
MOST_LABELS = 10_000_000
NO_TIMES = "none"  # for --time-column


class Coordinates:
    """`along[axis]` lists the arrays that run along an axis, starting with the one of its name."""

    def __init__(self, container: Container, variable: Variable) -> None:
        self.container, self.variable = container, variable
        self.group, self.notes = posixpath.dirname(variable.name), list[str]()
        listed = str(variable.attrs.get("coordinates", "")).split()
        others = [found for name in listed if (found := self._find(name))]
        self.own = [self._own(axis) for axis in range(len(variable.shape))]
        self.along = [
            [*filter(None, [own]), *(other for other in others if self._runs_along(other, axis))]
            for axis, own in enumerate(self.own)
        ]

    def time(
        self, axis: int | str | None, named: str | None, notes: list[str]
    ) -> tuple[int, Variable | None]:
        """The time axis and the array of its times. `axis` and `named` are what the user gave."""
        shape = self.variable.shape
        time = self.declared_axis() if axis is None else given_axis(axis, self.variable.dims)
        if named not in (None, NO_TIMES):
            times = self._find(str(named))
            fitting = [n for n, side in enumerate(shape) if times and times.shape == (side,)]
            if not fitting or (axis is not None and time not in fitting):
                raise InputError(
                    f"there is no array {named!r} with one time for each sample. "
                    "Check --time-column and --axis"
                )
            return time if time in fitting else fitting[-1], times
        times = None if time is None else self._declared_times(time)
        if times is None:
            for guess in self._guessed_times():
                fitting = [n for n, side in enumerate(shape) if guess.shape == (side,)]
                if time in fitting or (time is None and fitting):
                    time, times = fitting[-1] if time is None else time, guess
                    break
        time = last_axis(shape, notes) if time is None else time
        return time, None if named == NO_TIMES else times or self._declared_times(time)

    def declared_axis(self) -> int | None:
        marked = [own is not None and _is_time(own) for own in self.own]
        if (axis := named_time_axis(self.variable.dims, marked)) is not None:
            return axis
        return next((n for n, found in enumerate(self.along) if any(map(_is_time, found))), None)

    def labels(self, axis: int) -> Variable | None:
        """The array that names the channels along an axis."""
        along = self.along[axis] if self.variable.shape[axis] <= MOST_LABELS else []
        ids = [found for found in along if found.attrs.get("cf_role") == "timeseries_id"]
        own = [found for found in along if found is self.own[axis]]
        return next(iter(own + ids + [found for found in along if found.dtype.kind in "OSU"]), None)

    def _declared_times(self, axis: int) -> Variable | None:
        usable = [found for found in self.along[axis] if len(found.shape) == 1]
        own = [found for found in usable if found is self.own[axis]]
        return next(iter([*filter(holds_dates, usable), *own, *filter(_is_time, usable)]), None)

    def _guessed_times(self) -> Iterator[Variable]:
        """Arrays beside the variable that only their names tie to it, as in plain HDF5."""
        if not self.variable.name:
            return
        names = [posixpath.join(self.group, name) for name in ("time", "times", "timestamps", "t")]
        with suppress(InputError, OSError):  # not every store can be listed
            names += self.container.names(self.group)
        for name in dict.fromkeys(names):
            group, leaf = posixpath.split(name)
            if group == self.group and name != self.variable.name and is_time_name(leaf):
                found = self.container.get(name)
                if found and found.dtype.kind in "iufmMOSU" and self._shares_dims(found):
                    yield found

    def _shares_dims(self, other: Variable) -> bool:
        return all(dim is None or dim in self.variable.dims for dim in other.dims)

    def _find(self, name: str) -> Variable | None:
        """The array of this name in the variable's group, or in the nearest above it."""
        parts = [] if name.startswith("/") else self.group.split("/")
        for depth in range(len(parts), -1, -1):
            path = posixpath.normpath(posixpath.join(*parts[:depth], name.lstrip("/")))
            if found := self.container.get(path):
                return found
        return None

    def _own(self, axis: int) -> Variable | None:
        if not (dim := self.variable.dims[axis]):
            return None
        found = self._find(dim)
        if found and found.dims[:1] in ((dim,), (None,)) and len(found.shape) == 1:
            if found.shape[0] >= self.variable.shape[axis]:
                return found
            self.notes.append(f"the coordinate {dim} is shorter than the data, and was ignored")
        return found if found and self._runs_along(found, axis) else self._interpolated(axis)

    def _runs_along(self, other: Variable, axis: int) -> bool:
        is_spelled = other.dtype == "S1" and len(other.shape) == 2  # netCDF 3 has no strings
        ours = (self.variable.dims[axis],), (self.variable.shape[axis],)
        return (len(other.shape) == 1 or is_spelled) and (other.dims[:1], other.shape[:1]) == ours

    def _interpolated(self, axis: int) -> Variable | None:
        """A coordinate stored as tie points, in the form that xdas writes."""
        dim, size = str(self.variable.dims[axis]), self.variable.shape[axis]
        declared = str(self.variable.attrs.get("coordinate_interpolation", ""))
        names = re.search(rf"(?:^|\s){re.escape(dim)}: ([^\s:]+) ([^\s:]+)(?:\s|$)", declared)
        indices, values = map(self._find, names.groups()) if names else (None, None)
        if indices and values and len(values.shape) == 1 and indices.shape == values.shape:
            return TiePoints(dim, size, indices.read_all(), values)
        return None


class TiePoints(Variable):
    """A coordinate that runs in straight lines between given values."""

    def __init__(self, dim: str, size: int, indices: np.ndarray, values: Variable) -> None:
        self.name, self.dims, self.shape, self.attrs = values.name, (dim,), (size,), values.attrs
        self.indices, self.values = indices, values.read_all()
        self.chunks = nominal_chunks(self.shape)
        # Counts as large as nanoseconds since 1970 would lose digits as floats.
        is_fine = values.dtype.kind in "iu" and np.abs(self.values).max() > 2**40
        self.dtype = np.dtype(np.int64 if is_fine else np.float64)

    def read(self, region: Region) -> np.ndarray:
        first = self.values[0].astype(self.dtype)
        at = np.arange(region[0].start, region[0].stop)
        offsets = np.interp(at, self.indices, self.values.astype(self.dtype) - first)
        return first + (offsets if self.dtype.kind == "f" else np.rint(offsets).astype(np.int64))


def read_labels(variable: Variable) -> pd.Index:
    values = variable.read_all()
    if values.ndim == 2:
        values = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
    if values.dtype.kind in "iuf" and (packing := Packing(variable)).is_scaled:
        values = packing.unpack(values)
    if values.dtype.kind in "OSTU":
        return as_text(pd.Index(values.tolist()))
    return pd.Index(values.astype("f4" if values.dtype == "f2" else values.dtype.newbyteorder("=")))


def _is_time(variable: Variable) -> bool:
    marks = str(variable.attrs.get("axis")), str(variable.attrs.get("standard_name"))
    return holds_dates(variable) or marks[0] == "T" or marks[1] == "time"
