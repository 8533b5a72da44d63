"""Finished tasks, kept in an SQLite file. One transaction saves one task, whole or not at all."""

import io
import json
import math
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gpu_detect.archive import boxes, inherited
from gpu_detect.archive.boxes import Hole, Part
from gpu_detect.archive.plan import Plan
from gpu_detect.archive.results import HEADER_KEYS, Damaged, parse
from gpu_detect.archive.task import Outcome, Task
from gpu_detect.kernels.contract import EVENT
from gpu_detect.nesting import parsed

# Format 2 reads margins around a range, and may start with what it keeps of an earlier scan.
FORMAT = 2
ROWS_PER_BLOB = 1 << 16
# A log without shared memory works on network file systems, and a commit need not wait for the
# disk: a power cut can lose the last few tasks, but cannot damage the others.
PRAGMAS = ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = NORMAL")
TABLES = (
    "CREATE TABLE header (json TEXT)",
    # `absent` is a bit for each empty channel of the task's box; `holes` and `redo` are JSON.
    "CREATE TABLE tasks (number INTEGER PRIMARY KEY, absent BLOB, holes TEXT, redo TEXT)",
    "CREATE TABLE backends (name TEXT PRIMARY KEY)",
)
# In these, `rows` is a .npy file. Rows with a `provisional` task number go when that task is rerun.
# Format 1 had only the first, and gets the others when it is resumed.
ROW_TABLES = ("events", "cycles", "absent_chunks", "kept_empty")
SIDE_FILES = ("-wal", "-journal")


class Kept(NamedTuple):
    """What a scan keeps of one that had less data."""

    tiles: int
    rows: dict[str, Iterable[np.ndarray]]  # by table
    empty: np.ndarray  # for each channel, whether none of those tiles had enough samples
    left: list[Part]  # of those tiles, what was unfinished or unreadable
    backends: list[str]
    about: dict[str, Any]  # for the header


class Checkpoint:
    """A new checkpoint replaces the file at its path only when its first task is saved.

    Its tasks are those of the plan, and then one for each part that an earlier scan left.
    """

    def __init__(self, path: Path, header: dict[str, Any], plan: Plan) -> None:
        self.path, self.header, self.plan = path, header, plan
        self._left = [Part(*part) for part in _from_json(header.get("left", "[]"), path)]
        self.count = plan.count + len(self._left)
        self._database: sqlite3.Connection | None = None
        self._lock = threading.Lock()

    @classmethod
    def load(cls, path: Path) -> Self | None:
        if not path.exists():
            return None
        with _translated(path), _connect(path) as database:
            if not database.execute("SELECT * FROM sqlite_master").fetchone():
                database.close()  # killed before its first transaction
                return None
            stored = database.execute("SELECT json FROM header").fetchone()
            header = parse(stored[0] if stored else "", path, FORMAT, HEADER_KEYS | {"plan": dict})
            try:
                plan = header.pop("plan")
                plan |= {key: tuple(plan[key]) for key in ("channel_shape", "box_shape")}
                checkpoint = cls(path, header, Plan(**plan))
            except (LookupError, TypeError, ValueError) as error:
                raise Damaged(path, f"its plan has {error!r}") from None
        checkpoint._database = database
        return checkpoint

    @classmethod
    def extending(cls, path: Path, header: dict[str, Any], plan: Plan, kept: Kept) -> Self:
        """A checkpoint that holds what is kept, in a file apart until `take_place` is called."""
        header = header | {"left": _to_json(kept.left), "extends": kept.about}
        draft = cls(path.with_name(f".{path.name}.draft"), header, plan)
        try:
            with draft._transaction() as database:
                for table, pieces in (
                    kept.rows | {"kept_empty": [np.packbits(kept.empty)]}
                ).items():
                    for rows in pieces:
                        _insert(database, table, None, rows)
                database.executemany("INSERT INTO backends VALUES (?)", zip(kept.backends))
        except BaseException:
            draft.delete()
            raise
        draft.close()
        return draft

    def take_place(self, path: Path) -> None:
        """In one step, so that a kill leaves this or the earlier one, which must be closed."""
        with open(self.path, "r+b") as file:
            os.fsync(file)
        _unlink(path, SIDE_FILES)
        self.path = self.path.replace(path)
        with _translated(path), _connect(path) as database:
            self._database = database

    def save(self, outcome: Outcome) -> None:
        with self._transaction() as database:
            empty = np.packbits(outcome.empty)
            for (earlier,) in self._query("absent FROM tasks WHERE number = ?", outcome.task):
                empty &= np.frombuffer(earlier, np.uint8)
            database.execute(
                "REPLACE INTO tasks VALUES (?, ?, ?, ?)",
                (outcome.task, empty.tobytes(), _to_json(outcome.holes), _to_json(outcome.redo)),
            )
            for table, (final, provisional) in outcome.rows.items():
                database.execute(f"DELETE FROM {table} WHERE provisional = ?", [outcome.task])
                _insert(database, table, None, final)
                _insert(database, table, outcome.task, provisional)
            if outcome.backend:
                database.execute("REPLACE INTO backends VALUES (?)", [outcome.backend])

    def amend(self, **changes: Any) -> None:
        """Change keys of the header."""
        self.header.update(changes)
        with self._transaction() as database:
            _add_row_tables(database)
            database.execute("UPDATE header SET json = ?", [self._header_json()])

    def inherit(self) -> None:
        """Mark the events saved so far as another detector's, unless that has been done."""
        if "inherited" not in self.header:
            with self._transaction() as database:
                # This row is never deleted, so every later one has a higher number.
                mark = [_to_blob(np.empty(0, EVENT))]
                row = database.execute("INSERT INTO events VALUES (NULL, ?)", mark).lastrowid
            self.amend(inherited=row)

    def finished(self) -> np.ndarray:
        """For each task, whether nothing of it is left to do."""
        finished = np.zeros(self.count, bool)
        for (number,) in self._query("number FROM tasks WHERE redo = '[]'"):
            finished[number] = True
        return finished

    def task(self, number: int) -> Task:
        """What is left to do of an unfinished task."""
        whole = self._part(number)
        with self._lock:
            saved = list(self._query("redo FROM tasks WHERE number = ?", number))
        parts = [Part(*part) for part in _from_json(saved[0][0], self.path)] if saved else [whole]
        return Task(number, whole.box, parts)

    def _part(self, number: int) -> Part:
        planned = self.plan.count
        return self.plan.part(number) if number < planned else self._left[number - planned]

    def left(self) -> Iterator[Part]:
        """All that is left to do."""
        for number in np.flatnonzero(~self.finished()).tolist():
            yield from self.task(number).parts

    def events(self) -> Iterator[np.ndarray]:
        mark = self.header.get("inherited", 0)
        earlier = self.rows("events WHERE rowid <= ?", mark)
        later = self.rows("events WHERE rowid > ?", mark)
        if mark:
            later = inherited.without_repeats(earlier, later, self.header["tile"]["step"])
        return (events.astype(EVENT, copy=False) for events in later)

    def rows(self, table: str, *values: Any) -> Iterator[np.ndarray]:
        for (blob,) in self._query(f"rows FROM {table}", *values):
            yield np.load(io.BytesIO(blob))

    def settled(self, table: str) -> Iterator[np.ndarray]:
        """The rows that no rerun would replace."""
        return self.rows(f"{table} WHERE provisional IS NULL")

    def holes(self) -> list[Hole]:
        saved = self._query("holes FROM tasks WHERE holes != '[]' ORDER BY number")
        return [Hole(*hole) for (holes,) in saved for hole in _from_json(holes, self.path)]

    def empty(self) -> np.ndarray:
        """For each channel, whether no task found enough samples in it."""
        empty = np.ones(math.prod(self.plan.channel_shape), bool)
        if kept := list(self.rows("kept_empty")):
            empty = np.unpackbits(np.concatenate(kept), count=len(empty)) > 0
        for number, bits in self._query("number, absent FROM tasks"):
            channels = boxes.channels_in(self._part(number).box, self.plan.channel_shape)
            empty[channels] &= np.unpackbits(np.frombuffer(bits, np.uint8), count=len(channels)) > 0
        return empty

    def backends(self) -> list[str]:
        return [name for (name,) in self._query("name FROM backends ORDER BY name")]

    def close(self) -> None:
        with self._lock:
            if self._database:
                self._database.close()

    def delete(self) -> None:
        self.close()
        _unlink(self.path)

    def _header_json(self) -> str:
        return json.dumps({**self.header, "plan": asdict(self.plan)})

    def _query(self, what: str, *values: Any) -> Iterator[Any]:
        if self._database:
            with _translated(self.path):
                # Not `yield from`, which would close the cursor even after its database.
                for row in self._database.execute(f"SELECT {what}", values):  # noqa: UP028
                    yield row

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, _translated(self.path):
            self._database = self._database or self._create()
            with self._database:
                yield self._database

    def _create(self) -> sqlite3.Connection:
        _unlink(self.path)
        with _connect(self.path) as database, database:
            database.execute("BEGIN")
            for statement in TABLES:
                database.execute(statement)
            _add_row_tables(database)
            database.execute("INSERT INTO header VALUES (?)", [self._header_json()])
        return database


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection that stays open, unless the block fails."""
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        for pragma in PRAGMAS:
            database.execute(f"PRAGMA {pragma}")
        yield database
    except BaseException:
        database.close()
        raise


def _add_row_tables(database: sqlite3.Connection) -> None:
    for table in ROW_TABLES:
        database.execute(f"CREATE TABLE IF NOT EXISTS {table} (provisional INTEGER, rows BLOB)")
        database.execute(f"CREATE INDEX IF NOT EXISTS provisional_{table} ON {table} (provisional)")


def _insert(database: sqlite3.Connection, table: str, task: int | None, rows: np.ndarray) -> None:
    for start in range(0, len(rows), ROWS_PER_BLOB):
        blob = _to_blob(rows[start : start + ROWS_PER_BLOB])
        database.execute(f"INSERT INTO {table} VALUES (?, ?)", (task, blob))


def _to_blob(rows: np.ndarray) -> bytes:
    blob = io.BytesIO()
    np.save(blob, rows)
    return blob.getvalue()


def _unlink(path: Path, suffixes: Iterable[str] = ("", *SIDE_FILES)) -> None:
    for suffix in suffixes:
        path.with_name(path.name + suffix).unlink(missing_ok=True)


@contextmanager
def _translated(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
            raise Damaged(path, str(error)) from None
        raise OSError(f"cannot save to {path}: {error}") from None


def _to_json(rows: list[Any]) -> str:
    return json.dumps([[boxes.corners(box), *rest] for box, *rest in rows])


def _from_json(stored: str, path: Path) -> list[list[Any]]:
    try:
        rows = parsed(json.loads, stored)
        return [[tuple(slice(*side) for side in box), *rest] for box, *rest in rows]
    except (TypeError, ValueError):
        raise Damaged(path, "it has a task that cannot be read") from None
