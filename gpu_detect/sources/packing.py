"""Stored values as physical ones, by the CF conventions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.sources.codes import is_code
from gpu_detect.sources.signals import float_type, unmasked
from gpu_detect.sources.variable import InMemory, Region, Variable


class Packing:
    """A variable's scale, offset and marks for missing values. `missing` adds the user's own.

    `absent_chunks` is "fill" to read them as the fill value. Otherwise they are missing.
    """

    def __init__(
        self, variable: Variable, missing: Iterable[float] = (), absent_chunks: str | None = None
    ) -> None:
        self.fills_absent_chunks = absent_chunks == "fill"
        attrs, stored = variable.attrs, variable.dtype.newbyteorder("=")
        is_unsigned = stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        self.stored = stored
        self.packed = np.dtype(f"u{stored.itemsize}" if is_unsigned else stored)
        scale, offset = (_numbers(variable, name) for name in ("scale_factor", "add_offset"))
        self.scale, self.offset = next(iter(scale), 1), next(iter(offset), 0)
        if not (self.scale and np.isfinite([self.scale, self.offset]).all()):
            raise InputError(
                f"its scale_factor is {self.scale} and its add_offset is {self.offset}, "
                "which leaves no signal. Correct them"
            )
        self.is_scaled = self.scale != 1 or self.offset != 0
        given = [number.dtype for number in (*scale, *offset) if number.dtype.kind == "f"]
        self.floats = np.result_type(float_type(stored), *(given if self.is_scaled else ()))

        marks = [*_numbers(variable, "_FillValue"), *_numbers(variable, "missing_value")]
        # Then the fill value is a reading, unless it is a code or xarray's _FillValue.
        is_reading = self.fills_absent_chunks and "_ARRAY_DIMENSIONS" not in attrs
        marks += filter(is_code, variable.fills) if is_reading else variable.fills
        packed_marks = map(self._as_packed, [*marks, *missing])
        self.marks = {mark for mark in packed_marks if mark is not None}
        limits = _numbers(variable, "valid_range")
        low = limits[:1] or _numbers(variable, "valid_min")[:1]
        high = limits[1:2] or _numbers(variable, "valid_max")[:1]
        # CF gives the limits in packed units. A writer who gives floats for integers means others.
        self.limits_are_physical = (
            self.is_scaled and stored.kind != "f" and any(n.dtype.kind == "f" for n in low + high)
        )
        self.limits = [
            (outside, self._as_limit(limit))
            for outside, listed in ((np.less, low), (np.greater, high))
            for limit in listed
        ]
        self.changes_values = bool(self.is_scaled or self.marks or self.limits or is_unsigned)
        may_convert = self.changes_values or variable.may_lack_chunks
        self.itemsize = (self.floats if may_convert else stored).itemsize

    def unpack(self, values: np.ndarray, unwritten: Sequence[Region] = ()) -> np.ndarray:
        """Physical values with NaN for missing ones: `values` itself, if that is what it holds."""
        if self.packed != self.stored:
            values = values.astype(self.stored, copy=False).view(self.packed)
        packed = values = unmasked(values)
        if self.is_scaled:
            values = np.multiply(packed, self.scale, dtype=self.floats)
            values += self.offset
        bounded = values if self.limits_are_physical else packed
        tests: list[Any] = [(np.equal, packed, mark) for mark in self.marks]
        tests += [(outside, bounded, limit) for outside, limit in self.limits]
        masks = (test(tested, value) for test, tested, value in tests)
        parts = [mask for mask in masks if np.any(mask)]
        parts += () if self.fills_absent_chunks else unwritten
        if parts and values is packed:
            values = values.astype(self.floats)
        for part in parts:
            values[part] = np.nan
        return values

    def state(self) -> Any:
        """JSON that changes when the same stored values would be read differently."""
        limits = [f"{outside.__name__} {limit}" for outside, limit in self.limits]
        marks = sorted(map(str, self.marks))
        return [self.packed.name, float(self.scale), float(self.offset), marks, limits]

    def _as_packed(self, number: Any) -> Any:
        """The packed value that a mark stands for, or None if no sample can equal it."""
        if self.packed.kind == "f":
            with np.errstate(over="ignore"):
                mark = self.packed.type(number)
            return mark if np.isfinite(mark) else None
        if self.packed.kind == "b" or not np.isfinite(float(number)) or number != int(number):
            return None
        number, held = int(number), np.iinfo(self.packed)
        if self.packed != self.stored and number < 0:
            number += held.max + 1
        return number if held.min <= number <= held.max else None

    def _as_limit(self, number: Any) -> Any:
        if self.limits_are_physical:
            return self.floats.type(number)
        return number if (packed := self._as_packed(number)) is None else packed


def _numbers(variable: Variable, attribute: str) -> list[Any]:
    """An attribute as NumPy numbers, whether it was stored as one, as several or as text."""
    stored = variable.attrs.get(attribute)
    values = np.ravel([] if stored is None else stored)
    try:
        return list(values if values.dtype.kind in "iuf" else values.astype(np.float64))
    except (TypeError, ValueError):
        if attribute in ("scale_factor", "add_offset"):
            raise InputError(f"its {attribute} is {stored!r}, not a number. Correct it") from None
        return []  # a mark such as "N/A" matches no sample


# One for every table, since an appended row may turn whole numbers into floats.
UNPACKED = Packing(InMemory("", np.empty(0)))
