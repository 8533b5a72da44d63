"""Which of a sensor's values are codes for "no reading", and which channels are directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.sources.angles import full_circle
from gpu_detect.sources.codes import find_codes, is_code
from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.numbers import without


class Cleaner:
    """`observe` blocks shaped (channels, rows), in any order, and then `clean` them."""

    def __init__(self, names: Sequence[Any] | pd.Index, finds_codes: bool, notes: Notes) -> None:
        self._names, self._finds_codes, self._notes = names, finds_codes, notes
        # What `find_codes` needs of a channel: its range of readings, and any codes beyond it.
        self._ends = np.full((2, len(names)), np.nan)
        self._suspects: dict[int, dict[float, str]] = {}  # each with where it was first seen
        self.circles = [full_circle(name) for name in names]
        self._half_circles = np.array(self.circles, float) / 2

    def observe(self, values: np.ndarray, word: str, lines: Sequence[int] | np.ndarray) -> None:
        if not values.size:
            return
        ends = np.array([np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)], float)
        is_wider = ~((ends[0] >= self._ends[0]) & (ends[1] <= self._ends[1]))
        for channel in np.flatnonzero(is_wider & self._finds_codes).tolist():
            row = values[channel]
            while codes := [*filter(is_code, set(ends[:, channel].tolist()))]:
                for code in codes:
                    first = f"{word} {lines[int((row == code).argmax())]}"
                    self._suspects.setdefault(channel, {}).setdefault(code, first)
                row = without(row, codes)
                ends[:, channel] = np.fmin.reduce(row), np.fmax.reduce(row)
        self._ends = np.array([np.fmin(self._ends[0], ends[0]), np.fmax(self._ends[1], ends[1])])
        for channel in np.flatnonzero(self._ends[1] - self._ends[0] > self._half_circles).tolist():
            name = quoted(str(self._names[channel]))
            self._notes.add(f"{name} was taken as a direction, so passing north is no step")

    def codes(self) -> dict[int, list[float]]:
        found = {}
        for channel, suspects in self._suspects.items():
            if codes := find_codes(np.append(self._ends[:, channel], [*suspects])):
                found[channel] = codes
            for code in codes:
                self._notes.add(
                    f"{suspects[code]} has '{code:.10g}' in column "
                    f"{quoted(str(self._names[channel]))}: taken as missing, throughout. "
                    "If it is a reading, give --missing NaN"
                )
        return found

    def suspects(self) -> list[tuple[int, float, bool]]:
        """Each channel's values that look like codes, and whether they are taken for such."""
        codes = self.codes()
        return [(n, v, v in codes.get(n, ())) for n, own in self._suspects.items() for v in own]

    def has_readings(self) -> np.ndarray:
        found = ~np.isnan(self._ends[0])
        found[[channel for channel, _, is_missing in self.suspects() if not is_missing]] = True
        return found

    def clean(self, values: np.ndarray) -> np.ndarray:
        """A copy in floats, if any channel has codes."""
        if found := self.codes():
            values = values.astype(values.dtype if values.dtype.kind == "f" else float)
            for channel, codes in found.items():
                values[channel] = without(values[channel], codes)
        return values
