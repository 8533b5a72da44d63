"""Find out what each file holds and when, and which cannot be read."""

import os
import re
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.errors import Ambiguous, NoReadings, Untimed, reading
from gpu_detect.sources.files import shortcuts
from gpu_detect.sources.files.clocks import Counts, in_order
from gpu_detect.sources.files.opener import stored_keys
from gpu_detect.sources.files.pieces import Layout, Member, Piece, parse_layout, summarise
from gpu_detect.sources.files.twins import Twins
from gpu_detect.sources.formats import open_contents, open_variables
from gpu_detect.sources.location import Location
from gpu_detect.sources.names import listed, notes_of
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.variable import file_state

# An unreadable file is damaged data if it is named like data, or like the files that can be read.
DATA = re.compile(
    r"\.(nc4?|cdf|h5|hdf5?|zarr|np[yz]|[ct]sv|parquet|pq)(\.\w{2,3})?$", re.IGNORECASE
)
MOST_SHORTCUTS = 4  # tried on a file, those that worked last first
MOST_LESSONS = 24
MOST_REPEATS = 0.5  # of a file's times
CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": (".", ",")}
FILES_ASKED = 8  # to make such a choice
LONGEST_REASON = 300


class Survey(NamedTuple):
    pieces: list[Piece]
    unread: dict[str, str]  # why, by path
    notes: list[str]


def survey(
    paths: list[str], options: ReadOptions, axis: int | str | None, known: list[Piece]
) -> Survey:
    """`known` pieces, from an earlier scan, spare opening the files that have not changed."""
    surveyor, earlier = Surveyor(options, axis), {piece.path: piece for piece in known}
    pieces, faults, others = dict[str, Piece](), dict[str, InputError](), []

    def add(path: str, settled: dict[str, Any]) -> None:
        faults.pop(path, None)
        try:
            if piece := surveyor.piece(path, settled, earlier.get(path)):
                pieces[path] = piece
            else:
                others.append(path)
        except InputError as error:
            faults[path] = error.with_traceback(None)

    for path in paths:
        add(path, {})
    settled: dict[str, Any] = {}
    while doubtful := {p: e for p, e in faults.items() if isinstance(e, Ambiguous)}:
        first = next(iter(doubtful.values()))
        if first.option in settled or not (value := surveyor.settle(first.option, pieces)):
            raise first
        settled[first.option] = value
        for path in doubtful:
            add(path, dict(settled))
    # A file of a long table may hold one sensor, or too few rows to show that it is long.
    columns = (_id_column(piece) for piece in pieces.values())
    if column := None if options.id_column else next(filter(None, columns), None):
        for path, piece in list(pieces.items()):
            if not _id_column(piece):
                earlier.pop(path, None)
                add(path, parse_layout(piece.layout).options | {"id_column": column})
                faults.pop(path, None)  # it is a wide table, and stays as it was read
    if not pieces:
        raise _nothing_to_join(faults, options)
    blank = [path for path, error in faults.items() if isinstance(error, NoReadings)]
    suffixes = {os.path.splitext(path)[1] for path in pieces}
    strays = [p for p in faults if not DATA.search(p) and os.path.splitext(p)[1] not in suffixes]
    unread = {path: faults[path] for path in sorted(faults.keys() - {*strays, *blank})}
    if untimed := next((path for path in unread if isinstance(unread[path], Untimed)), None):
        raise apart(next(iter(pieces)), "has times", untimed, "has none")
    passed_over = {
        "no readings": blank,
        "not a signal with times": [path for path in strays if path not in blank],
        "other variables": others,
    }
    notes = [
        f"skipped {listed([os.path.basename(path) for path in skipped])}: {why}"
        for why, skipped in passed_over.items()
        if skipped
    ]
    reasons = {
        path: str(error).removeprefix(path).lstrip(": ")[:LONGEST_REASON]
        for path, error in unread.items()
    }
    return Survey(list(pieces.values()), reasons, notes)


def _id_column(piece: Piece) -> str | None:
    return next(iter(parse_layout(piece.layout).members.values())).id_column


def apart(one: str, has: str, other: str, other_has: str, fix: str = "") -> InputError:
    return InputError(
        f"{one} and {other} cannot be one signal: the first {has}, and the second {other_has}. "
        f"Scan them apart, with a glob for each{fix}"
    )


def _nothing_to_join(faults: dict[str, InputError], options: ReadOptions) -> InputError:
    if untimed := [path for path, error in faults.items() if isinstance(error, Untimed)]:
        return Untimed(
            f"files are joined by their own times, and there are none in {' or '.join(untimed[:2])}"
            ". Name the times with --time-column, or scan one file"
        )
    likeliest = sorted(faults, key=lambda path: not DATA.search(path))
    if likeliest:
        return faults[likeliest[0]]
    return InputError(f"no file has the variable {options.variable!r}. Check --variable")


class _Family(NamedTuple):
    twins: Twins
    like: Piece  # whose signature they have
    twin: Piece  # the same, with the layout by which they are read


class Surveyor:
    def __init__(self, options: ReadOptions, axis: int | str | None) -> None:
        self.options, self.axis = options, axis
        self._shortcuts: list[shortcuts.Shortcut] = []
        self._like: dict[tuple[str, Hashable], Piece] = {}  # by shortcut and signature
        self._twins: dict[str, _Family] = {}  # by the size of their files
        self._lessons = 0

    def piece(self, path: str, settled: dict[str, Any], earlier: Piece | None) -> Piece | None:
        """None if the file holds none of the chosen variables."""
        with reading(Location(path)):
            stamp = file_state(Path(path))
            if earlier and earlier.stamp == stamp:
                return earlier
            quick = None if settled else self._quickly(path, stamp)
            return quick or self._fully(path, stamp, settled)

    def _quickly(self, path: str, stamp: list[Any]) -> Piece | None:
        for like, counts in self._likenesses(path, stamp):
            rows = len(counts.stored)
            depth = rows if like.depth >= like.rows else like.depth
            with suppress(ValueError, IndexError):  # its times are out of order, or absent
                head = path, like.layout, like.notes, stamp, rows, True, depth
                return Piece(*head, *summarise(counts))
        return None

    def _likenesses(self, path: str, stamp: list[Any]) -> Iterator[tuple[Piece, Counts]]:
        """A known file that this one is like, and this one's times, by the quickest way first."""
        size = repr(stamp[:1])
        with suppress(OSError, ValueError):
            if (known := self._twins.get(size)) and (counts := known.twins.times(path)):
                yield known.twin, counts
        for shortcut in self._shortcuts:
            found = shortcuts.look(shortcut, path)
            if found and (like := self._like.get((repr(shortcut), found[0]))):
                self._prefer(shortcut)
                if shortcut["format"] == "hdf5":
                    self._learn_twins(path, size, shortcut, like)
                yield like, found[1]

    def _learn_twins(self, path: str, size: str, shortcut: shortcuts.Shortcut, like: Piece) -> None:
        """Each lesson costs a few files' worth, so where none is of use they soon stop."""
        self._lessons += 1
        if self._lessons > MOST_LESSONS:
            return
        with suppress(Exception):  # whatever goes wrong, the shortcut has read the file
            if (known := self._twins.get(size)) and known.like is like:
                return known.twins.admit(path)
            twins = Twins(shortcut, path)
            layout = parse_layout(like.layout)._replace(shortcut=twins.shortcut).as_text()
            self._twins[size] = _Family(twins, like, like._replace(layout=layout))

    def _prefer(self, shortcut: shortcuts.Shortcut) -> None:
        others = [other for other in self._shortcuts if other != shortcut]
        self._shortcuts = [shortcut, *others][:MOST_SHORTCUTS]

    def _fully(self, path: str, stamp: list[Any], settled: dict[str, Any]) -> Piece | None:
        options, notes = replace(self.options, **settled), list[str]()
        variables = open_variables(Location(path), options, self.axis, notes, is_part=True)
        if not variables:
            return None
        first = next(iter(variables.values()))
        if first.labels.times is None and first.length < SHORTEST_SIGNAL:
            raise InputError("it has no times, and too few samples to be a signal")
        clock, stored = stored_keys(first)
        keys, rows = in_order(stored)
        if len(keys) < (1 - MOST_REPEATS) * len(stored):
            raise InputError("most of its times are missing or repeated. Repair them")
        notes += notes_of({name: contents.notes for name, contents in variables.items()})
        if rows is not None:
            notes.append("its samples were sorted by time, and only the first at each time is kept")
        learnt = shortcuts.learn(path, variables, keys, options) if rows is None else None
        members = {name: Member.of(contents) for name, contents in variables.items()}
        layout = sys.intern(Layout(clock, members, learnt and learnt[0], settled).as_text())
        depth = first.chunks[-1]
        head = path, layout, tuple(notes), stamp, len(stored), rows is None, depth
        piece = Piece(
            *head, *summarise(Counts(keys)), codes=first.table.codes if first.table else ()
        )
        if learnt:
            self._prefer(learnt[0])
            self._like[repr(learnt[0]), learnt[1]] = piece
        return piece

    def settle(self, option: str, pieces: dict[str, Piece]) -> str | None:
        """The value under which the other files were read. A day's file may not show it."""
        layouts = {piece.layout for piece in pieces.values()}
        if known := {parse_layout(text).options.get(option) for text in layouts} - {None}:
            return known.pop()
        for piece in list(pieces.values())[:: max(1, len(pieces) // FILES_ASKED)]:
            found = self._digest(piece, {})
            fitting = [v for v in CHOICES[option] if self._digest(piece, {option: v}) == found]
            if len(fitting) == 1:
                return fitting[0]
        return None

    def _digest(self, piece: Piece, more: dict[str, Any]) -> Any:
        options = replace(self.options, **parse_layout(piece.layout).options | more)
        try:
            return open_contents(Location(piece.path), options, self.axis).prefix_state(piece.rows)
        except InputError:
            return None
