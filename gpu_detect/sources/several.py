"""Several variables on one time axis, as one `Source`."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.kernels.contract import EVENT
from gpu_detect.sources.growth import digest
from gpu_detect.sources.selected import Selected
from gpu_detect.sources.source import Box, Stretch, shape_of
from gpu_detect.sources.variable import grouped


class Several:
    """The dimensions that all the variables end with are kept, so that tasks can follow chunks.

    The others are flattened, and laid end to end as the *rows* of the first axis.
    """

    def __init__(self, parts: Sequence[Selected], channels: Any, notes: list[str]) -> None:
        """`channels` is that option as given, of which each part has its share."""
        self.parts, self.channels, first = parts, channels, parts[0]
        shared = _common_end([part.channel_shape for part in parts])
        self._leads = [p.channel_shape[: len(p.channel_shape) - len(shared)] for p in parts]
        self._rows = np.cumsum([0, *map(math.prod, self._leads)])
        self._firsts = self._rows * math.prod(shared)  # each variable's first channel
        self.channel_shape = (int(self._rows[-1]), *shared)
        self.chunks = max(map(self._chunks_of, range(len(parts))), key=math.prod)
        self.itemsize = max(part.floats.itemsize for part in parts)
        self.length, self.interval, self.unread = first.length, first.interval, first.unread
        self.notes = notes

    def _chunks_of(self, number: int) -> tuple[int, ...]:
        lead, chunks = self._leads[number], self.parts[number].chunks
        rows = min(chunks[0], lead[0]) * math.prod(lead[1:]) if lead else 1
        return (rows, *chunks[len(lead) :])

    def around(self, margin: int) -> "Several":
        return Several([part.around(margin) for part in self.parts], self.channels, self.notes)

    def cut(self, samples: range) -> "Several":
        return Several([part.cut(samples) for part in self.parts], self.channels, self.notes)

    def _boxes(self, box: Box) -> Iterator[tuple[int, Box]]:
        """The boxes that make up this one, in order, each with the number of its variable."""
        for number, lead in enumerate(self._leads):
            first, end = self._rows[number : number + 2].tolist()
            start, stop = max(box[0].start, first) - first, min(box[0].stop, end) - first
            for rows in _boxes_of_range(lead, start, stop):
                yield number, (*rows, *box[1:])

    def read(
        self, box: Box, start: int, stop: int, absent: list[np.ndarray] | None = None
    ) -> np.ndarray:
        pieces = []
        for number, own in self._boxes(box):
            chunks: list[np.ndarray] = []
            pieces.append(self.parts[number].read(own, start, stop, chunks))
            if absent is not None:
                absent += [rows + np.array([self._firsts[number], 0, 0, 0]) for rows in chunks]
        if len(pieces) == 1:
            return pieces[0]
        return np.concatenate(pieces, dtype=f"f{self.itemsize}")

    def edges(self, region: Box) -> list[Sequence[int]]:
        (number, own), *others = self._boxes(region)
        edges, lead = self.parts[number].edges(own), len(self._leads[number])
        start, rows = region[0].start, shape_of(own)[:lead]
        if others:  # these come first, so that one variable's damage costs no other its samples
            return [[start + math.prod(rows)], *([] for _ in region[1:])]
        inside = [start + (at - own[0].start) * math.prod(rows[1:]) for at in edges[0] if lead]
        return [inside, *edges[lead:]]

    def ticks(self, start: int, stop: int) -> np.ndarray | None:
        return self.parts[0].ticks(start, stop)

    def stored_index(self, index: int) -> int:
        return self.parts[0].stored_index(index)

    def _by_variable(self, channels: np.ndarray) -> Iterator[tuple[Selected, np.ndarray, Any]]:
        """Each variable among these channels, where they are, and their numbers within it."""
        for number, rows in grouped(self._firsts.searchsorted(channels, "right") - 1):
            yield self.parts[number], rows, np.asarray(channels)[rows] - self._firsts[number]

    def circles(self, channels: np.ndarray) -> np.ndarray:
        circles = np.zeros(len(channels))
        for part, rows, own in self._by_variable(channels):
            circles[rows] = part.circles(own)
        return circles

    def table(self, events: np.ndarray, position: bool) -> pd.DataFrame:
        types = {name: kind for name, kind in self._types.items() if position or name != "position"}
        tables = []
        for part, rows, channels in self._by_variable(events["channel"]):
            own = events.take(rows)
            own["channel"] = channels
            table = _with_variable(part, own, position).set_axis(rows)
            lacking = {n: pd.Series(None, rows, types[n]) for n in types if n not in table}
            tables.append(table.assign(**lacking)[list(types)].astype(types))
        if not tables:
            return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})
        return pd.concat(tables).sort_index().reset_index(drop=True)

    @cached_property
    def _own_types(self) -> list[dict[str, Any]]:
        one = np.zeros(1, EVENT)
        return [dict(_with_variable(part, one, True).dtypes) for part in self.parts]

    @cached_property
    def _types(self) -> dict[str, Any]:
        """Each column's type. Labels of different types become text."""
        names = list(dict.fromkeys(name for own in self._own_types for name in own))
        last = list(self._own_types[0])[list(self._own_types[0]).index("index") :]
        types: dict[str, Any] = {}
        for name in [*(name for name in names if name not in last), *last]:
            kinds = [own[name] for own in self._own_types if name in own]
            is_everywhere = len(kinds) == len(self.parts)
            if len(set(kinds)) > 1 or kinds[0].kind == "O":
                types[name] = str if is_everywhere else "string"
            else:
                types[name] = kinds[0] if is_everywhere or kinds[0].kind not in "iub" else "Int64"
        return types

    def channel_names(self, channels: np.ndarray) -> list[Any]:
        names = np.empty(len(channels), object)
        for part, rows, own in self._by_variable(channels):
            labelled = [f"{part.name}/{name}" for name in part.channel_names(own)]
            names[rows] = labelled if part.channel_shape else part.name
        return names.tolist()

    def units(self, channel: int) -> str | None:
        ((part, _, own),) = self._by_variable(np.array([channel]))
        return part.units(int(own[0]))

    def channel_numbers(self, table: pd.DataFrame) -> np.ndarray:
        numbers, places = np.zeros(len(table), np.int64), table.groupby("variable").indices
        for part, first, types in zip(self.parts, self._firsts, self._own_types, strict=False):
            if (rows := places.get(part.name)) is not None:
                own = table[["channel"]].take(rows).astype(types["channel"])
                numbers[rows] = first + part.channel_numbers(own)
        return numbers

    def describe(self) -> dict[str, Any]:
        each = [part.describe() for part in self.parts]
        varying = ("variable", "shape", "dtype", "time_axis")
        return each[0] | {"channels": self.channels} | {k: [d[k] for d in each] for k in varying}

    def _stretches(self, stretches: Sequence[Stretch]) -> list[list[Stretch]]:
        shares: list[list[Stretch]] = [[] for _ in self.parts]
        for box, start, stop in stretches:
            for number, own in self._boxes(box):
                shares[number].append((own, start, stop))
        return shares

    def fingerprint(self, except_in: Sequence[Stretch] = ()) -> str:
        shares = zip(self.parts, self._stretches(except_in), strict=True)
        return digest([part.fingerprint(stretches) for part, stretches in shares])

    def state(self, unreadable: Sequence[Stretch] = ()) -> dict[str, Any]:
        states = [part.state(unreadable) for part in self.parts]
        return states[0] | {"digests": {k: v for s in states for k, v in s["digests"].items()}}

    def unchanged(self, state: dict[str, Any]) -> int | None:
        found = {part.unchanged(state) for part in self.parts}
        return found.pop() if len(found) == 1 else None


def _with_variable(part: Selected, events: np.ndarray, position: bool) -> pd.DataFrame:
    table = part.table(events, position).rename(columns={"variable": "variable_label"})
    table.insert(0, "variable", part.name)
    return table


def _common_end(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    end = min(shapes, key=len)
    while end and any(shape[-len(end) :] != end for shape in shapes):
        end = end[1:]
    return end


def _boxes_of_range(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Box]:
    """Boxes that hold, in order, the positions [start, stop) of an array in C order."""
    if start >= stop:
        return
    if not shape:
        yield ()
        return
    row = math.prod(shape[1:])
    while start < stop:
        at, offset = divmod(start, row)
        if offset or stop - start < row:
            end = min(row, offset + stop - start)
            yield from ((slice(at, at + 1), *b) for b in _boxes_of_range(shape[1:], offset, end))
            start += end - offset
        else:
            yield slice(at, stop // row), *(slice(0, side) for side in shape[1:])
            start = stop - stop % row
