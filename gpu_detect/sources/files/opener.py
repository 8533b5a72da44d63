"""Open the files of a set, only when they are needed and only a few at a time."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files import shortcuts
from gpu_detect.sources.files.clocks import Clock, in_order, keys_of
from gpu_detect.sources.files.pieces import Piece, parse_layout
from gpu_detect.sources.formats import open_contents
from gpu_detect.sources.growth import grown_from, prefix_of
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.source import Box
from gpu_detect.sources.variable import file_state

Result = TypeVar("Result")

# By each thread. Reads slide along time, so they come back only to the last file or two.
KEPT = 2
CHANGED = "it has changed since the scan began"


class Opener:
    def __init__(self, options: ReadOptions, axis: int | str | None) -> None:
        self.options, self.axis, self._local = options, axis, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Opener, (self.options, self.axis)

    def contents(self, piece: Piece, name: str) -> Contents:
        """Through the full reader."""
        options = replace(self.options, variable=name or None, **parse_layout(piece.layout).options)
        return self._kept(
            "contents",
            (piece.path, name),
            lambda: open_contents(Location(piece.path), options, self.axis),
        )

    def stored(self, piece: Piece, name: str) -> Contents:
        """By a shortcut if the file has one, and then with no labels."""
        return self._kept("stored", (piece.path, name), lambda: self._stored(piece, name))

    def keys(self, piece: Piece) -> np.ndarray:
        keys = piece.known_keys()
        return self._order(piece)[0] if keys is None else keys

    def read(self, piece: Piece, name: str, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """As `Contents.read`, but the last side of the box counts the piece's keys."""
        stored = self.stored(piece, name)
        if piece.is_ordered:
            return stored.read(box)
        rows = self._order(piece)[1][box[-1]]
        values, absent = stored.read((*box[:-1], slice(int(rows.min()), int(rows.max()) + 1)))
        absent[:, -3], absent[:, -2] = box[-1].start, box[-1].stop
        return values[..., rows - rows.min()], absent

    def prefix(self, piece: Piece) -> dict[str, Any] | None:
        """As a scan of this file alone would take it."""
        names = parse_layout(piece.layout).members
        try:
            return prefix_of({name: self.contents(piece, name) for name in names}, piece.rows)
        except InputError:
            return None

    def grown_from(self, piece: Piece, prefix: dict[str, Any] | None) -> int | None:
        """The first new row of a file, if it has only been added to since `prefix` was taken."""
        if not (prefix and "digests" in prefix):
            return None
        try:
            return grown_from({n: self.contents(piece, n) for n in prefix["digests"]}, prefix)
        except InputError:
            return None

    def finds(self, pieces: list[Piece]) -> bool:
        """Whether every file still begins as it did when it was surveyed."""
        try:
            changed = [piece for piece in pieces if file_state(Path(piece.path)) != piece.stamp]
        except OSError:
            return False
        return all(self.grown_from(piece, piece.prefix) is not None for piece in changed)

    def _stored(self, piece: Piece, name: str) -> Contents:
        layout = parse_layout(piece.layout)
        member = layout.members[name]
        if layout.shortcut:
            stored = shortcuts.open_by(layout.shortcut, piece.path, name, self.options)
        else:
            stored = self.contents(piece, name)
        shape = list(stored.variable.shape)
        if shape.pop(stored.axis) < piece.rows or shape != [d.size for d in member.dimensions]:
            raise ValueError(CHANGED)
        return stored

    def _order(self, piece: Piece) -> tuple[np.ndarray, Any]:
        def find() -> tuple[np.ndarray, Any]:
            layout = parse_layout(piece.layout)
            if layout.shortcut and (found := shortcuts.look(layout.shortcut, piece.path)):
                stored = found[1].keys()
            else:
                stored = stored_keys(self.contents(piece, next(iter(layout.members))))[1]
            keys, rows = in_order(stored[: piece.rows])
            if (len(keys), *keys[:1], *keys[-1:]) != (piece.length, piece.first, piece.last):
                raise ValueError(f"{piece.path}: {CHANGED}")
            return keys, rows

        return self._kept("order", piece.path, find)

    def _kept(self, kind: str, key: Any, make: Callable[[], Result]) -> Result:
        kept = vars(self._local).setdefault(kind, {})
        if key not in kept:
            if len(kept) >= KEPT:
                del kept[next(iter(kept))]
            kept[key] = make()
        return kept[key]

    def close(self) -> None:
        """Let go of this thread's files, so that their writers may lock them."""
        vars(self._local).clear()


def stored_keys(contents: Contents) -> tuple[Clock, np.ndarray]:
    coordinate = contents.times_variable
    return keys_of(contents.labels.times, coordinate.attrs if coordinate else {})
