"""What opening a file yields, whatever its format."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.sources.codes import doubts
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.source import Box
from gpu_detect.sources.variable import Variable, digest_of

# To look for codes, so many values are read, in so many stretches of at most so many chunks.
MOST_READ, STRETCHES, MOST_CHUNKS = 1 << 20, 4, 64


class TableFacts(NamedTuple):
    """What else must be known of a table to join it to others, or to see that it has grown."""

    text: Path | None = None  # its file, unless that is Parquet
    id_column: str | None = None  # of a long table, as that option would give it
    columns: Sequence[str] = ()  # of a long table's readings
    # Channel, value and whether it was taken as missing, for each value that looks like a code.
    codes: Sequence[tuple[int, float, bool]] = ()


class Contents(NamedTuple):
    """One variable of a file. The first three fields are enough to read its samples."""

    variable: Variable
    axis: int  # of time
    packing: Packing
    labels: Labels = Labels(())
    notes: tuple[str, ...] = ()
    surroundings: Callable[[], Any] = list  # the state of the file, and of the coordinates
    times_variable: Variable | None = None
    table: TableFacts | None = None

    @property
    def length(self) -> int:
        return self.variable.shape[self.axis]

    @property
    def times_name(self) -> str | None:
        return self.times_variable.name if self.times_variable else None

    @property
    def units(self) -> str | None:
        units = self.variable.attrs.get("units")
        return units.strip() or None if isinstance(units, str) else None

    @property
    def chunks(self) -> tuple[int, ...]:
        return self._time_last(self.variable.chunks)

    def region(self, box: Box) -> Box:
        """A box whose last axis is time, in stored order."""
        return (*box[: self.axis], box[-1], *box[self.axis : -1])

    def read(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The samples of a box whose last axis is time, and a row for each absent chunk in it.

        A row has the chunk's first position on each other axis, then the start and stop of its
        samples in the box, and whether it begins there.
        """
        values, parts = self.variable.read_written(self.region(box))
        absent = np.empty((len(parts), len(box) + 2), np.int64)
        if parts:
            ends = np.array([[(s.start, s.stop) for s in self._time_last(part)] for part in parts])
            ends += np.array([side.start for side in box])[:, None]
            origins = ends[..., 0] - ends[..., 0] % self.chunks
            absent[:, :-3], absent[:, -3:-1] = origins[:, :-1], ends[:, -1]
            absent[:, -1] = origins[:, -1] == ends[:, -1, 0]
        order = self._time_last(tuple(range(len(box))))
        return self.packing.unpack(values, parts).transpose(order), absent

    def doubts(self) -> list[str]:
        """Notes on undeclared codes, from a small array or a few stretches of a large one."""
        length, sides, starts = self.length, self._time_last(self.variable.shape), [0]
        if math.prod(sides) > MOST_READ:
            *across, _ = map(min, self.chunks, sides)
            stretch = min(length, MOST_READ // math.prod(across)) // STRETCHES
            sides = *across, max(1, min(stretch, MOST_CHUNKS * self.chunks[-1]))
            starts = [(length - sides[-1]) * n // (STRETCHES - 1) for n in range(STRETCHES)]
        channels, pieces = [slice(0, side) for side in sides[:-1]], []
        for start in starts:
            with suppress(Exception):  # the scan names a damaged chunk; each codec has its own kind
                pieces.append(self.read((*channels, slice(start, start + sides[-1])))[0])
        if not pieces:
            return []
        return doubts(np.concatenate(pieces, -1), self.labels, MOST_READ, "give --missing={code}")

    def prefix_state(self, length: int) -> Any:
        """JSON that changes with the first `length` samples, their times, labels or packing.

        Growth along time leaves it as it is.
        """
        names = [
            [name, size, None if labels is None else digest_of([labels.to_numpy()])]
            for name, size, labels in self.labels.dimensions
        ]
        samples = self.variable.prefix_state(self.axis, length)
        times = None  # a table's samples have their times with them
        if stored := self.times_variable:
            meaning = [str(stored.attrs.get(key)) for key in ("units", "calendar")]
            times = [stored.prefix_state(0, length), meaning]
        return [samples, times, names, self.packing.state()]

    def _time_last(self, items: tuple[Any, ...]) -> tuple[Any, ...]:
        return (*items[: self.axis], *items[self.axis + 1 :], items[self.axis])
