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
from gpu_detect.sources.choose import listed
from gpu_detect.sources.files import shortcuts
from gpu_detect.sources.files.clocks import Counts, Untimed, in_order
from gpu_detect.sources.files.opener import stored_keys
from gpu_detect.sources.files.pieces import Layout, Member, Piece, parse_layout, summarise
from gpu_detect.sources.files.twins import Twins
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.stored import Stored
from gpu_detect.sources.variable import file_state
from gpu_detect.sources.variables import notes_of, open_variables

# An unreadable file is damaged data if it is named like data, or like the files that can be read.
DATA = re.compile(
    r"\.(nc4?|cdf|h5|hdf5?|zarr|np[yz]|[ct]sv|parquet|pq)(\.\w{2,3})?$", re.IGNORECASE
)
LONG_TABLE = re.compile(r"column '(.+)' names the channel")
MOST_SHORTCUTS = 4  # tried on a file, those that worked last first
MOST_LESSONS = 24
MOST_REPEATS = 0.5  # of a file's times
DATE_ORDERS = ("dmy", "mdy", "ymd")
FILES_ASKED = 8  # for the order of dates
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
    if doubtful := [path for path, error in faults.items() if " or --date-order " in str(error)]:
        if (order := surveyor.date_order(list(pieces.values()))) is None:
            raise faults[doubtful[0]]
        for path in doubtful:
            add(path, {"date_order": order})
    # A file of a long table may hold one sensor, or too few rows to show that it is long.
    if column := None if options.id_column else _id_column(list(pieces.values())):
        for path, piece in list(pieces.items()):
            settled = parse_layout(piece.layout).options
            if not ("id_column" in settled or _id_column([piece])):
                earlier.pop(path, None)
                add(path, settled | {"id_column": column})
                faults.pop(path, None)  # it is a wide table, and stays as it was read
    if not pieces:
        raise _nothing_to_join(faults, options)
    suffixes = {os.path.splitext(path)[1] for path in pieces}
    strays = [p for p in faults if not DATA.search(p) and os.path.splitext(p)[1] not in suffixes]
    unread = {path: faults[path] for path in sorted(faults.keys() - strays)}
    if untimed := next((path for path in unread if isinstance(unread[path], Untimed)), None):
        raise apart(next(iter(pieces)), "has times", untimed, "has none")
    notes = [
        f"skipped {listed([os.path.basename(path) for path in skipped])}: {why}"
        for why, skipped in (("not a signal with times", strays), ("other variables", others))
        if skipped
    ]
    reasons = {
        path: str(error).removeprefix(path).lstrip(": ")[:LONGEST_REASON]
        for path, error in unread.items()
    }
    return Survey(list(pieces.values()), reasons, notes)


def _id_column(pieces: list[Piece]) -> str | None:
    """The value of that option which the first long table among these was found to need."""
    notes = (LONG_TABLE.match(note) for piece in pieces for note in piece.notes)
    return next((",".join(re.split("' with '", found[1])) for found in notes if found), None)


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
        try:
            stamp = file_state(Path(path))
            if earlier and earlier.stamp == stamp:
                return earlier
            quick = None if settled else self._quickly(path, stamp)
            return quick or self._fully(path, stamp, settled)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own kinds for a damaged file
            why = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise InputError(f"{path} cannot be read: {why}") from None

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
        if first.labels.times is None and first.variable.shape[first.axis] < SHORTEST_SIGNAL:
            raise InputError(f"{path}: it has no times, and too few samples to be a signal")
        clock, stored = stored_keys(first)
        keys, rows = in_order(stored)
        if len(keys) < (1 - MOST_REPEATS) * len(stored):
            raise InputError(f"{path}: most of its times are missing or repeated. Repair them")
        notes += notes_of({name: contents.notes for name, contents in variables.items()})
        if rows is not None:
            notes.append("its samples were sorted by time, and only the first at each time is kept")
        learnt = shortcuts.learn(path, variables, keys, options) if rows is None else None
        members = {name: Member.of(contents) for name, contents in variables.items()}
        layout = sys.intern(Layout(clock, members, learnt and learnt[0], settled).as_text())
        depth = Stored.of(first).chunks[-1]
        head = path, layout, tuple(notes), stamp, len(stored), rows is None, depth
        piece = Piece(*head, *summarise(Counts(keys)))
        if learnt:
            self._prefer(learnt[0])
            self._like[repr(learnt[0]), learnt[1]] = piece
        return piece

    def date_order(self, pieces: list[Piece]) -> str | None:
        """The one in which the readable files spell their dates. A day's file may not show it."""
        settled = {
            parse_layout(text).options.get("date_order") for text in {p.layout for p in pieces}
        }
        if known := settled - {None}:
            return known.pop()
        for piece in pieces[:: max(1, len(pieces) // FILES_ASKED)]:
            fitting = [order for order in DATE_ORDERS if self._reads_alike(piece, order)]
            if len(fitting) == 1:
                return fitting[0]
        return None

    def _reads_alike(self, piece: Piece, order: str) -> bool:
        try:
            again = self._fully(piece.path, piece.stamp, {"date_order": order})
        except InputError:
            return False
        return again is not None and (again.first, again.last) == (piece.first, piece.last)
