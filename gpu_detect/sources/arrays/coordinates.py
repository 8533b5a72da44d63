"""Find the arrays that give a variable's times and the labels of its channels."""

import math
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.arrays.calendars import UNIX_TIMES, holds_dates
from gpu_detect.sources.labels import given_axis, is_time_name, last_axis, named_time_axis
from gpu_detect.sources.names import words_in
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.variable import Container, InMemory, Region, Variable, View, nominal_chunks

# Labels are read whole. Beyond this many along a dimension, the table gives positions.
MOST_LABELS = 10_000_000
NO_TIMES = "none"  # for --time-column
USUAL_TIME_NAMES = ("time", "times", "timestamps", "t")  # tried where a store cannot be listed
OTHER_TIME_NAMES = re.compile(r"(?i)(^|_)(stamps|epochs?|juld|mjd|(unix|posix|gps|utc)time)(_|$)")
# Where OptoDAS keeps its first Unix time and its interval in seconds.
START_AND_STEP = ("header/time", "header/dt")
# Others keep attributes, named here without case or punctuation: a start, a step or a rate.
CLOCK_ATTRIBUTES = (
    ("starttime", "begintime", "t0", "wfstarttime", "iso8601timestamp"),
    ("dt", "dts", "delta", "wfincrement"),
    ("fs", "samplingrate", "samplerate", "samplingfrequency", "samplingfrequencyhz"),
)
CHANNEL_ROLES = ("timeseries_id", "trajectory_id", "profile_id")


class Coordinates:
    """`along[axis]` lists the arrays that run along an axis, starting with the one of its name."""

    def __init__(self, container: Container, variable: Variable) -> None:
        self.container, self.variable = container, variable
        self.group, self.notes = posixpath.dirname(variable.name), list[str]()
        others = [found for name in variable.coordinates if (found := self._find(name))]
        self.own = [self._own(axis) for axis in range(len(variable.shape))]
        self.along = [
            [*filter(None, [own]), *(other for other in others if self._runs_along(other, axis))]
            for axis, own in enumerate(self.own)
        ]
        # Whether `time` had to look beyond the declared coordinates and the arrays named as times.
        self.looked_further = False

    def time(
        self, axis: int | str | None, named: str | None, notes: list[str]
    ) -> tuple[int, Variable | None]:
        """The time axis and the array of its times. `axis` and `named` are what the user gave."""
        time = self.declared_axis() if axis is None else given_axis(axis, self.variable.dims)
        if named not in (None, NO_TIMES):
            times = (found := self._find(str(named))) and _as_vector(found)
            fitting = self._axes_for(times) if times else []
            if not fitting or (axis is not None and time not in fitting):
                raise InputError(
                    f"there is no array {named!r} with one time for each sample. "
                    "Check --time-column and --axis"
                )
            return time if time in fitting else fitting[-1], times
        times = None if time is None else self._declared_times(time)
        if times is None:
            time, times = self._undeclared_times(time, notes)
        if time is None:
            time = last_axis(self.variable.shape, notes, self._is_ambiguous())
            times = self._declared_times(time)
        if named == NO_TIMES:
            return time, None
        return time, times or self._from_start_and_step(time, notes)

    def declared_axis(self) -> int | None:
        if "instance_dimension" in self.variable.attrs:  # the index of a ragged array is no signal
            return None
        marked = [own is not None and _is_time(own) for own in self.own]
        if (axis := named_time_axis(self.variable.dims, marked)) is not None:
            return axis
        for axis, found in enumerate(self.along):
            if any(map(_is_time, found)):
                return axis
        beside = self._on_its_dimensions()
        named = [found for found in beside if is_time_name(posixpath.basename(found.name))]
        likely = [*filter(_is_marked_as_time, beside), *named, *filter(_may_be_dates, beside)]
        return next((axis for found in likely for axis in self._axes_for(found)), None)

    def labels(self, axis: int, look_beside: bool = False) -> Variable | None:
        """The array that names the channels along an axis."""
        if self.variable.shape[axis] > MOST_LABELS:
            return None
        along = self.along[axis]
        beside = [v for v in self.beside if self._runs_along(v, axis)] if look_beside else []
        ids = [found for found in along + beside if found.attrs.get("cf_role") in CHANNEL_ROLES]
        own = [found for found in along if found is self.own[axis]]
        texts = [v for v in along + beside if v.dtype.kind in "OSTU" and not holds_dates(v)]
        return next(iter(own + ids + texts), None)

    @cached_property
    def beside(self) -> list[Variable]:
        """The other arrays of the variable's group, as far as they can be listed and read."""
        names = [name for name in self._names(self.group) if posixpath.dirname(name) == self.group]
        return list(self._readable(names))

    def _declared_times(self, axis: int) -> Variable | None:
        usable = [found for found in self.along[axis] if len(found.shape) == 1]
        own = [found for found in usable if found is self.own[axis]]
        return next(iter([*filter(holds_dates, usable), *own, *filter(_is_time, usable)]), None)

    def _undeclared_times(
        self, time: int | None, notes: list[str]
    ) -> tuple[int | None, Variable | None]:
        """The likeliest array of times that fits the axis `time`, or if that is None, any axis."""
        for guess, is_doubtful in self._guessed_times():
            fitting = self._axes_for(guess)
            if time not in fitting and not (time is None and fitting):
                continue
            axis = fitting[-1] if time is None else time
            if is_doubtful or (time is None and len(fitting) > 1):
                notes.append(
                    f"the times along axis {axis} were guessed to be those in {guess.name}. "
                    "If they are not, give --axis or --time-column"
                )
            return axis, guess
        self.looked_further = False
        return time, None

    def _guessed_times(self) -> Iterator[tuple[Variable, bool]]:
        """Arrays that may be its times, the likeliest first, and whether to say so of each."""
        usual = [posixpath.join(self.group, name) for name in USUAL_TIME_NAMES]
        names = dict.fromkeys([*(usual if self.variable.name else []), *self._names(self.group)])
        near = [name for name in names if posixpath.dirname(name) == self.group]
        for found in self._readable([n for n in near if is_time_name(posixpath.basename(n))]):
            if found.dtype.kind in "iufmMOSU" and self._shares_dims(vector := _as_vector(found)):
                self.looked_further = vector is not found
                yield vector, False
        self.looked_further = True
        yield from ((v, False) for v in self._on_its_dimensions() if _is_marked_as_time(v))
        yield from ((v, True) for v in self._on_its_dimensions() if _may_be_dates(v))
        if self.variable.name and not any(self.variable.dims):
            everything, leaf = self._names(""), posixpath.basename(self.variable.name)
            # A group with an array of the same name is another recording, with times of its own.
            rivals = {posixpath.dirname(n) for n in everything if posixpath.basename(n) == leaf}
            far = near + [n for n in everything if posixpath.dirname(n) not in rivals]
            for found in self._readable(list(filter(_may_name_times, far))):
                if found.dtype.kind in "iufmM" and not any(found.dims):
                    yield _as_vector(found), True

    def _from_start_and_step(self, axis: int, notes: list[str]) -> Variable | None:
        is_optodas = self.variable.name == "data"
        start, step = map(self._find, START_AND_STEP) if is_optodas else (None, None)
        if start and step and start.shape == step.shape == ():
            name, interval = start.name, float(step.read_all())
            first = round(float(start.read_all()) * 1e6) * 1000
        elif found := _stated_clock(self.variable.header, notes):
            name, first, interval = found
        else:
            return None
        size, self.looked_further = self.variable.shape[axis], True
        ends = first + np.array([0, round(size * interval * 1e9)])
        return TiePoints(None, size, np.array([0, size]), InMemory(name, ends))

    def _is_ambiguous(self) -> bool:
        """Whether another axis could be time. In a bare array, a short one is meant as channels."""
        *others, _ = self.variable.shape
        has_names = any(dim and not re.fullmatch(r"dim_\d+", dim) for dim in self.variable.dims)
        shortest = 2 if self.variable.name or has_names else SHORTEST_SIGNAL
        return any(side >= shortest for side in others)

    def _axes_for(self, times: Variable) -> list[int]:
        """Those that it has one time for each place on. A shared name tells equal lengths apart."""
        sides = enumerate(self.variable.shape)
        fitting = [axis for axis, side in sides if times.shape == (side,)]
        return [axis for axis in fitting if times.dims == (self.variable.dims[axis],)] or fitting

    def _on_its_dimensions(self) -> list[Variable]:
        dims = [(dim,) for dim in self.variable.dims if dim]
        return [found for found in self.beside if found.dims in dims] if dims else []

    def _names(self, group: str) -> list[str]:
        try:
            return self.container.names(group)
        except (InputError, OSError):  # not every store can be listed
            return []

    def _readable(self, names: list[str]) -> Iterator[Variable]:
        for name in names:
            with suppress(InputError):
                if name != self.variable.name and (found := self.container.get(name)):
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

    def __init__(self, dim: str | None, size: int, indices: np.ndarray, values: Variable) -> None:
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


class _Vector(View):
    """A column or a row, which is how MATLAB and LabVIEW store a list."""

    def __init__(self, stored: Variable) -> None:
        super().__init__(stored)
        self.axis = int(np.argmax(stored.shape))
        self.shape, self.chunks = (stored.shape[self.axis],), (stored.chunks[self.axis],)
        self.dims = (stored.dims[self.axis],)

    def read(self, region: Region) -> np.ndarray:
        sides = [slice(0, 1)] * len(self.stored.shape)
        sides[self.axis] = region[0]
        return self.stored.read(tuple(sides)).ravel()


def _as_vector(variable: Variable) -> Variable:
    is_flat = len(variable.shape) > 1 and math.prod(variable.shape) == max(variable.shape)
    return _Vector(variable) if is_flat else variable


def read_labels(variable: Variable) -> pd.Index:
    if variable.index is not None:
        return _as_text(variable.index)
    values = variable.read_all()
    if values.ndim == 2:
        values = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
    if values.dtype.kind in "iuf" and (packing := Packing(variable)).is_scaled:
        values = packing.unpack(values)
    if values.dtype.kind in "OSTU":
        return _as_text(pd.Index(values.tolist()))
    return pd.Index(values.astype("f4" if values.dtype == "f2" else values.dtype.newbyteorder("=")))


def _as_text(labels: pd.Index) -> pd.Index:
    if labels.inferred_type != "bytes":
        return labels
    return pd.Index([label.decode(errors="replace").strip() for label in labels])


def _stated_clock(header: dict[str, Any], notes: list[str]) -> tuple[str, int, float] | None:
    """The attribute that holds the start, that in Unix nanoseconds, and the step in seconds."""
    keys = {"".join(words_in(key, numbers=True)): key for key in header}
    start, step, rate = (
        next((keys[name] for name in names if name in keys), None) for names in CLOCK_ATTRIBUTES
    )
    if not (start and (spacing := step or rate)):
        return None
    try:
        first, number = np.ravel(header[start]).item(), float(np.ravel(header[spacing]).item())
        first = pd.Timestamp(first).value if isinstance(first, str) else round(first * 1e6) * 1000
    except (TypeError, ValueError, OverflowError):
        return None
    if not (0 < number < np.inf and UNIX_TIMES[0] < first / 1e9 < UNIX_TIMES[1]):
        return None
    notes.append(
        f"the times were worked out from the attributes {start} and {spacing}, taken to be in "
        f"{'seconds' if step else 'hertz'}. If that is wrong, give --time-column none"
    )
    return start, first, number if step else 1 / number


def _may_name_times(path: str) -> bool:
    leaf = posixpath.basename(path)
    return is_time_name(leaf) or bool(OTHER_TIME_NAMES.search(leaf))


def _is_marked_as_time(variable: Variable) -> bool:
    marks = str(variable.attrs.get("axis")), str(variable.attrs.get("standard_name"))
    return marks[0] == "T" or marks[1] == "time"


def _may_be_dates(variable: Variable) -> bool:
    """A few dates are more likely those on which each station was built."""
    return holds_dates(variable) and variable.shape[0] >= SHORTEST_SIGNAL


def _is_time(variable: Variable) -> bool:
    return holds_dates(variable) or _is_marked_as_time(variable)
