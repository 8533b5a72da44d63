"""Finished tasks, kept in an SQLite file. One transaction saves one task, whole or not at all."""

import io
import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import numpy as np

from gpu_detect.archive import boxes, inherited
from gpu_detect.archive.boxes import Hole, Part
from gpu_detect.archive.plan import Plan
from gpu_detect.archive.results import Damaged, check_format
from gpu_detect.archive.task import Outcome, Task
from gpu_detect.kernels.contract import EVENT

ROWS_PER_BLOB = 1 << 16
# A log without shared memory works on network file systems, and a commit need not wait for the
# disk: a power cut can lose the last few tasks, but cannot damage the others.
PRAGMAS = ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = NORMAL")
TABLES = (
    "CREATE TABLE header (json TEXT)",
    # `absent` is a bit for each channel of the task's box; `holes` and `redo` are JSON.
    "CREATE TABLE tasks (number INTEGER PRIMARY KEY, absent BLOB, holes TEXT, redo TEXT)",
    # `rows` is a .npy file. Rows with a `provisional` task number go when that task is rerun.
    "CREATE TABLE events (provisional INTEGER, rows BLOB)",
    "CREATE INDEX provisional_events ON events (provisional)",
    "CREATE TABLE backends (name TEXT PRIMARY KEY)",
)
# As `events`. Release 0.1 had no such table, so it is made when it is first needed.
CYCLES = (
    "CREATE TABLE IF NOT EXISTS cycles (provisional INTEGER, rows BLOB)",
    "CREATE INDEX IF NOT EXISTS provisional_cycles ON cycles (provisional)",
)


class Checkpoint:
    """A new checkpoint replaces the file at its path only when its first task is saved."""

    def __init__(self, path: Path, header: dict[str, Any], plan: Plan) -> None:
        self.path, self.header, self.plan = path, header, plan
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
            header = json.loads(database.execute("SELECT json FROM header").fetchone()[0])
            check_format(header, path)
        plan = header.pop("plan")
        shapes = tuple(plan["channel_shape"]), tuple(plan["box_shape"])
        checkpoint = cls(path, header, Plan(*shapes, plan["tiles"], plan["run"]))
        checkpoint._database = database
        return checkpoint

    def save(self, outcome: Outcome) -> None:
        with self._transaction() as database:
            absent = np.packbits(outcome.absent)
            for (earlier,) in self._query("absent FROM tasks WHERE number = ?", outcome.task):
                absent &= np.frombuffer(earlier, np.uint8)
            database.execute(
                "REPLACE INTO tasks VALUES (?, ?, ?, ?)",
                (outcome.task, absent.tobytes(), _to_json(outcome.holes), _to_json(outcome.redo)),
            )
            for statement in CYCLES:
                database.execute(statement)
            _replace(database, "events", outcome.task, outcome.events, outcome.provisional)
            _replace(database, "cycles", outcome.task, outcome.cycles, outcome.provisional_cycles)
            if outcome.backend:
                database.execute("REPLACE INTO backends VALUES (?)", [outcome.backend])

    def amend(self, **changes: Any) -> None:
        """Change keys of the header."""
        self.header.update(changes)
        with self._transaction() as database:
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
        finished = np.zeros(self.plan.count, bool)
        for (number,) in self._query("number FROM tasks WHERE redo = '[]'"):
            finished[number] = True
        return finished

    def task(self, number: int) -> Task:
        """What is left to do of an unfinished task."""
        whole = self.plan.part(number)
        with self._lock:
            saved = list(self._query("redo FROM tasks WHERE number = ?", number))
        parts = [Part(*part) for part in _from_json(saved[0][0])] if saved else [whole]
        return Task(number, whole.box, parts)

    def events(self) -> Iterator[np.ndarray]:
        mark = self.header.get("inherited", 0)
        earlier = self._rows("events WHERE rowid <= ?", mark)
        later = self._rows("events WHERE rowid > ?", mark)
        if mark:
            later = inherited.without_repeats(earlier, later, self.header["tile"]["step"])
        return (events.astype(EVENT, copy=False) for events in later)

    def cycles(self) -> Iterator[np.ndarray]:
        if list(self._query("name FROM sqlite_master WHERE name = 'cycles'")):
            yield from self._rows("cycles")

    def holes(self) -> list[Hole]:
        saved = self._query("holes FROM tasks WHERE holes != '[]' ORDER BY number")
        return [Hole(*hole) for (holes,) in saved for hole in _from_json(holes)]

    def absent_channels(self) -> Iterator[np.ndarray]:
        """Box by box, the channels in which no task found enough samples."""
        saved = self._query("number, absent FROM tasks ORDER BY number")
        for place, tasks in groupby(saved, lambda row: row[0] // self.plan.tasks_per_box):
            box = self.plan.part(place * self.plan.tasks_per_box).box
            bits = np.bitwise_and.reduce([np.frombuffer(row[1], np.uint8) for row in tasks])
            if bits.any():
                absent = np.flatnonzero(np.unpackbits(bits))
                yield boxes.channels_in(box, self.plan.channel_shape)[absent]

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

    def _rows(self, table: str, *values: Any) -> Iterator[np.ndarray]:
        for (blob,) in self._query(f"rows FROM {table}", *values):
            yield np.load(io.BytesIO(blob))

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


def _replace(
    database: sqlite3.Connection, table: str, task: int, final: np.ndarray, provisional: np.ndarray
) -> None:
    """Save a task's rows in place of its provisional ones."""
    database.execute(f"DELETE FROM {table} WHERE provisional = ?", [task])
    for owner, rows in (None, final), (task, provisional):
        for start in range(0, len(rows), ROWS_PER_BLOB):
            blob = _to_blob(rows[start : start + ROWS_PER_BLOB])
            database.execute(f"INSERT INTO {table} VALUES (?, ?)", (owner, blob))


def _to_blob(rows: np.ndarray) -> bytes:
    blob = io.BytesIO()
    np.save(blob, rows)
    return blob.getvalue()


def _unlink(path: Path) -> None:
    for suffix in ("", "-wal", "-journal"):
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


def _from_json(stored: str) -> list[list[Any]]:
    return [[tuple(slice(*side) for side in box), *rest] for box, *rest in json.loads(stored)]
