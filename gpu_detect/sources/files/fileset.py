"""Files on one timeline: their samples, and how they differ from those of an earlier scan."""

import json
import os
import re
from collections.abc import Collection
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from gpu_detect.sources.files.channels import Share, unite
from gpu_detect.sources.files.clocks import NUMBERS
from gpu_detect.sources.files.opener import Opener
from gpu_detect.sources.files.pieces import Piece, dimension_json, from_json, to_json
from gpu_detect.sources.files.timeline import Timeline
from gpu_detect.sources.growth import digest
from gpu_detect.sources.names import listed
from gpu_detect.sources.source import Box, shape_of

MOST_NOTES = 20


class FileSet:
    def __init__(self, pieces: list[Piece], opener: Opener, unread: dict[str, str]) -> None:
        self.pieces = sorted(pieces, key=lambda piece: (piece.first, piece.path))
        self.opener, self.unread = opener, unread
        self.clock, self.variables = unite(self.pieces)
        dtype = np.dtype(self.clock.shown if self.clock.kind == NUMBERS else np.int64)
        self.timeline = Timeline(self.pieces, opener.keys, dtype)
        self.missed_codes = self._missed_codes()

    def _missed_codes(self) -> dict[str, list[list[Any]]]:
        """By path: channels and values that a table took as readings, and another as missing.

        A day of nothing but 99.0 does not show by itself that 99.0 is a code.
        """
        found = [
            (piece.path, own, (self.variables[""].places[piece.layout][0][own], value), is_missing)
            for piece in self.pieces
            for own, value, is_missing in piece.codes
        ]
        known, missed = {code for *_, code, is_missing in found if is_missing}, dict[str, Any]()
        for path, own, code, is_missing in found:
            if code in known and not is_missing:
                missed.setdefault(path, []).append([own, code[1]])
        return missed

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "index"}

    def read(self, name: str, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """As `Contents.read`. A sample that no file has is NaN."""
        united, start, filled = self.variables[name], box[-1].start, 0
        values = np.empty(shape_of(box), united.member.floats)
        absent = [np.empty((0, len(box) + 2), np.int64)]
        share_of = cache(partial(united.within, box=box[:-1]))
        for piece, rows, at in self.timeline.spans(start, box[-1].stop):
            places = range(at.start, at.stop) if isinstance(at, slice) else at
            share = share_of(piece.layout)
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
        for own, code in self.missed_codes.get(piece.path, ()):
            is_own = np.arange(share.bounds[0].start, share.bounds[0].stop) == own
            block = np.where(is_own[:, None] & (block == code), np.nan, block)
        return block if share.is_whole else block[np.ix_(*share.picked)], absent

    def notes(self) -> list[str]:
        """Each kind of note once, as the first file that has it gives it."""
        kinds: dict[str, tuple[str, list[str]]] = {}
        for piece in self.pieces:
            for note in piece.notes:
                kind = re.sub(r"\d[\d,]*", "0", note)
                kinds.setdefault(kind, (note, []))[1].append(os.path.basename(piece.path))
        notes = [f"{listed(names, 1)}: {note}" for note, names in kinds.values()]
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
        # Files of one sensor may have several layouts, which differ only in their shortcuts.
        kinds = {text: repr(json.loads(text)[1]) for text in {p.layout for p in self.pieces}}
        latest = {kinds[piece.layout]: piece for piece in sorted(self.pieces, key=lambda p: p.last)}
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
        starts = {(piece.first, piece.layout): piece.path for piece in self.pieces}
        for path, old, prefix in olds:
            if old and (path not in new or new[path].first != old.first):
                path = starts.get((old.first, old.layout), path)  # a log is renamed as it rotates
            now = new.pop(path, None)
            if old and now and old.stamp == now.stamp:
                if state["missed_codes"].get(old.path) != self.missed_codes.get(path):
                    changes.append(self.timeline.index_of(now.first))
            elif old and old.path in state.get("damaged", ()):
                changes += [self.timeline.index_of(piece.first) for piece in (old, now or old)]
            elif now and (row := self._first_new_row(now, prefix, old)) is not None:
                is_alike = now.is_ordered and path not in self.missed_codes
                row = max(0, row - 1) if is_alike else 0
                changes += map(self.timeline.index_of, self.opener.keys(now)[row : row + 1])
            else:
                return None
        changes += [self.timeline.index_of(p.first) for p in list(new.values())[:1]]
        self.opener.close()
        return min(changes)

    def _first_new_row(self, piece: Piece, prefix: Any, old: Piece | None) -> int | None:
        is_as_long = old is None and piece.rows == prefix.get("length")
        if is_as_long and (self.opener.prefix(piece) or {}).get("digests") == prefix["digests"]:
            return piece.rows
        return self.opener.grown_from(piece, prefix)
