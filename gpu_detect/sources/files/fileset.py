"""Files on one timeline: their samples, and how they differ from those of an earlier scan."""

import os
import re
from collections.abc import Collection
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from gpu_detect.sources.choose import listed
from gpu_detect.sources.files.channels import Share, unite
from gpu_detect.sources.files.clocks import NUMBERS
from gpu_detect.sources.files.opener import Opener
from gpu_detect.sources.files.pieces import Piece, dimension_json, from_json, to_json
from gpu_detect.sources.files.timeline import Timeline
from gpu_detect.sources.source import Box, shape_of
from gpu_detect.sources.stored import digest

MOST_NOTES = 20


class FileSet:
    def __init__(self, pieces: list[Piece], opener: Opener, unread: dict[str, str]) -> None:
        self.pieces = sorted(pieces, key=lambda piece: (piece.first, piece.path))
        self.opener, self.unread = opener, unread
        self.clock, self.variables = unite(self.pieces)
        dtype = np.dtype(self.clock.shown if self.clock.kind == NUMBERS else np.int64)
        self.timeline = Timeline(self.pieces, opener.keys, dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "index"}

    def read(self, name: str, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """As `Stored.read`. A sample that no file has is NaN."""
        united, start, filled = self.variables[name], box[-1].start, 0
        values = np.empty(shape_of(box), united.member.floats)
        absent, share_of = (
            [np.empty((0, len(box) + 2), np.int64)],
            cache(partial(united.within, box=box[:-1])),
        )
        for piece, rows, at in self.timeline.spans(start, box[-1].stop):
            places, share = (
                range(at.start, at.stop) if isinstance(at, slice) else at,
                share_of(piece.layout),
            )
            # The usual file has all the channels, and begins where the one before it ended.
            is_plain = share and share.is_whole and isinstance(at, slice) and at.start == filled
            if not is_plain:
                values[..., filled : places[-1] + 1] = np.nan
            filled = max(filled, places[-1] + 1)
            if share is None:
                continue
            block, chunks = self.read_share(piece, name, share, rows)
            if is_plain:
                values[..., at] = block
            else:
                where = np.ix_(*share.where, np.asarray(places))
                held = values[where]
                values[where] = np.where(np.isnan(held), block, held)
            for chunk in chunks:
                chunk[:-3] = [
                    own[n] for own, n in zip(united.places[piece.layout], chunk, strict=False)
                ]
                first, last = chunk[-3] - rows.start, chunk[-2] - rows.start - 1
                chunk[-3:-1] = start + places[first], start + places[last] + 1
            absent.append(chunks)
        return values, np.concatenate(absent)

    def read_share(
        self, piece: Piece, name: str, share: Share, rows: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        try:
            block, absent = self.opener.read(piece, name, (*share.bounds, rows))
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own kind, and few name the file
            raise OSError(f"{piece.path}: {str(error).removeprefix(f'{piece.path}: ')}") from None
        return block if share.is_whole else block[np.ix_(*share.picked)], absent

    def notes(self) -> list[str]:
        """Each kind of note once, as the first file that has it gives it."""
        kinds: dict[str, tuple[str, list[str]]] = {}
        for piece in self.pieces:
            for note in piece.notes:
                kind = re.sub(r"\d[\d,]*", "0", note)
                kinds.setdefault(kind, (note, []))[1].append(os.path.basename(piece.path))
        notes = [
            f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {note}"
            for note, names in kinds.values()
        ]
        if len(notes) > MOST_NOTES:
            notes[MOST_NOTES:] = [f"the files have {len(notes) - MOST_NOTES:,} more notes"]
        if fleeting := self._fleeting():
            notes.append(f"not every file has {listed(fleeting)}: where none does, that is a gap")
        return notes

    def _fleeting(self) -> list[str]:
        """The variables and labels that only some files have."""
        count, found = len({piece.layout for piece in self.pieces}), []
        for name, (member, places) in self.variables.items():
            found += [name] * (len(places) < count)
            for axis, dimension in enumerate(member.dimensions):
                holders = np.bincount(np.concatenate([own[axis] for own in places.values()]))
                found += map(str, dimension.at(np.flatnonzero(holders < len(places))))
        return [repr(name) for name in dict.fromkeys(found)]

    def fingerprint(self, except_in: Collection[str]) -> str:
        """Of the files as they were surveyed. Of those `except_in`, only the times count."""
        stamps = [
            [p.path, p.length, p.first, p.last, None if p.path in except_in else p.stamp]
            for p in self.pieces
        ]
        return digest([stamps, list(self.unread)])

    @cached_property
    def channels_digest(self) -> str:
        named = {name: united.member.dimensions for name, united in self.variables.items()}
        return digest([[name, *map(dimension_json, sides)] for name, sides in named.items()])

    @cached_property
    def index(self) -> dict[str, Any]:
        """The pieces as JSON. Those that a writer may still be adding to get their `prefix`."""
        latest = {piece.layout: piece for piece in sorted(self.pieces, key=lambda p: p.last)}
        growing = {piece.path for piece in (*latest.values(), *self.pieces[-2:])}
        pieces = [
            p._replace(prefix=(p.prefix or self.opener.prefix(p)) if p.path in growing else None)
            for p in self.pieces
        ]
        self.opener.close()
        return to_json(pieces)

    def unchanged(self, state: dict[str, Any]) -> int | None:
        """As `Source.unchanged`. A late file, or a repaired one, is new data among the old."""
        new = {piece.path: piece for piece in self.pieces}
        changes: list[int] = [self.timeline.length]
        # An earlier scan of one file has that file's prefix for its state.
        olds: list[tuple[str, Piece | None, Any]] = [(state["location"], None, state)]
        if "files" in state:
            olds = [(piece.path, piece, piece.prefix) for piece in from_json(state)]
        for path, old, prefix in olds:
            now = new.pop(path, None)
            if old and now and old.stamp == now.stamp:
                continue
            if old and path in state.get("damaged", ()):
                changes += [self.timeline.index_of(piece.first) for piece in (old, now or old)]
            elif now and prefix and "digests" in prefix and self._begins_alike(now, prefix, old):
                row = prefix["length"] - 1 if now.is_ordered else 0
                changes += map(self.timeline.index_of, self.opener.keys(now)[row : row + 1])
            else:
                return None
        changes += [self.timeline.index_of(p.first) for p in list(new.values())[:1]]
        self.opener.close()
        return min(changes)

    def _begins_alike(self, piece: Piece, prefix: Any, old: Piece | None) -> bool:
        if old is None and piece.rows == prefix["length"]:
            return self.opener.prefix(piece) == {key: prefix[key] for key in ("length", "digests")}
        return self.opener.has_grown(piece, prefix)
