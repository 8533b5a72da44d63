"""What is known of each file without opening it again, and how that is saved."""

import json
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.sources.angles import Circle
from gpu_detect.sources.contents import Contents, TableFacts
from gpu_detect.sources.files.clocks import Clock, Counts
from gpu_detect.sources.labels import Dimension
from gpu_detect.sources.times import NOT_A_TIME

# Times are kept as runs at one step, if they make this few. Others are read again when needed.
MOST_RUNS = 16


class Member(NamedTuple):
    """One variable of a file."""

    dimensions: tuple[Dimension, ...]
    axis: int  # of time
    widths: list[int] | None  # of a chunk along the dimensions, if it is stored in chunks
    floats: str
    units: str | None
    circle: Circle | None  # if it holds directions
    id_column: str | None  # these two are of a long table: see `TableFacts`
    columns: Sequence[str]

    @classmethod
    def of(cls, contents: Contents) -> "Member":
        labels, table = contents.labels, contents.table or TableFacts()
        widths = list(contents.chunks[:-1]) if contents.variable.may_lack_chunks else None
        values = contents.packing.floats.name, contents.units, labels.circle
        long = table.id_column, table.columns
        return cls(labels.dimensions, contents.axis, widths, *values, *long)


class Layout(NamedTuple):
    """What many files have in common. A piece holds it as JSON text, which is easy to compare."""

    clock: Clock
    members: dict[str, Member]
    shortcut: dict[str, Any] | None  # see `shortcuts`
    options: dict[str, Any]  # read options that other files settled, such as the order of dates

    def as_text(self) -> str:
        members = {
            name: [[dimension_json(d) for d in member.dimensions], *member[1:]]
            for name, member in self.members.items()
        }
        return json.dumps([self.clock, members, self.shortcut, self.options])


@lru_cache(maxsize=1024)
def parse_layout(text: str) -> Layout:
    clock, members, *rest = json.loads(text)
    members = {
        name: Member(tuple(_dimension(*stored) for stored in dimensions), *others)
        for name, (dimensions, *others) in members.items()
    }
    return Layout(Clock(*clock), members, *rest)


def dimension_json(dimension: Dimension) -> list[Any]:
    name, size, labels = dimension
    if labels is None:
        return [name, size, None, None]
    values = labels if labels.dtype.kind in "biuf" else labels.astype(str)
    return [name, size, values.tolist(), None if labels.dtype.kind == "O" else str(labels.dtype)]


def _dimension(name: str, size: int, labels: list[Any] | None, dtype: str | None) -> Dimension:
    return Dimension(name, size, None if labels is None else pd.Index(labels, dtype=dtype))


class Piece(NamedTuple):
    """One file. Its *keys* are its distinct times, rising: see `clocks`."""

    path: str
    layout: str
    notes: tuple[str, ...]
    stamp: list[Any]  # changes when the file does
    rows: int  # samples stored
    is_ordered: bool  # whether those are in the order of the keys, one for each
    depth: int  # samples in a chunk
    length: int  # of the keys
    first: float
    last: float
    step: float  # the least between keys, or 0 if there is one key
    runs: list[list[Any]] | None  # the first key and the length of each run at that step
    prefix: dict[str, Any] | None = None  # if it may yet grow: see `growth.prefix_of`
    codes: Sequence[Any] = ()  # see `TableFacts`

    def known_keys(self) -> np.ndarray | None:
        return None if self.runs is None else _from_runs(self.runs, self.step)


def summarise(counts: Counts) -> tuple[int, float, float, float, list[list[Any]] | None]:
    """The fields of a piece from `length` to `runs`. Raises ValueError unless the keys rise."""
    stored, tick, epoch = counts
    low, high = stored[0].item(), stored[-1].item()
    if not (NOT_A_TIME < low <= high < np.inf and (stored[1:] > stored[:-1]).all()):
        raise ValueError
    if high - low >= 2 ** (8 * stored.itemsize - 1):
        stored = stored.astype(f"{stored.dtype.kind}8")  # or a step might overflow
    steps = stored[1:] - stored[:-1]
    step = steps.min().item() if len(steps) else 0
    if stored.dtype.kind != "f" and high - low == step * len(steps):  # the usual file: one run
        first = epoch + tick * low
        return len(stored), first, epoch + tick * high, step * tick, [[first, len(stored)]]
    starts, runs = [0, *(np.flatnonzero(steps != step)[:MOST_RUNS] + 1).tolist()], None
    first, last, *firsts = (epoch + tick * n for n in stored[[0, -1, *starts]].tolist())
    if len(starts) <= MOST_RUNS:
        ends = pairwise([*starts, len(stored)])
        runs = [[key, stop - start] for key, (start, stop) in zip(firsts, ends, strict=True)]
        if stored.dtype.kind == "f" and not np.array_equal(
            _from_runs(runs, step * tick), counts.keys()
        ):
            runs = None
    return len(stored), first, last, step * tick, runs


def _from_runs(runs: list[list[Any]], step: float) -> np.ndarray:
    parts = [first + step * np.arange(count) for first, count in runs]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def to_json(pieces: list[Piece]) -> dict[str, Any]:
    layouts = {text: n for n, text in enumerate(dict.fromkeys(p.layout for p in pieces))}
    notes = {texts: n for n, texts in enumerate(dict.fromkeys(p.notes for p in pieces))}
    return {
        "layouts": list(layouts),
        "notes": [*map(list, notes)],
        "files": [[p.path, layouts[p.layout], notes[p.notes], *p[3:]] for p in pieces],
    }


def from_json(stored: dict[str, Any]) -> list[Piece]:
    notes = [*map(tuple, stored["notes"])]
    return [
        Piece(path, stored["layouts"][layout], notes[told], *rest)
        for path, layout, told, *rest in stored["files"]
    ]
