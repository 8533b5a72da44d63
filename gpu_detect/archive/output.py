"""The output folder: one writer at a time, and files that appear whole or not at all."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.growth import tabulator
from gpu_detect.archive.results import CHECKPOINT, EVENTS, SUMMARY, as_text
from gpu_detect.archive.sorting import ROWS_IN_MEMORY, regroup, sort_events
from gpu_detect.archive.task import Job
from gpu_detect.detection.tiles import settle
from gpu_detect.errors import InputError

LOCK = ".scan.lock"
# Hidden drafts: a kill leaves at most one of each, which the next scan writes over.
EVENTS_DRAFT, SUMMARY_DRAFT = f".{EVENTS}.draft", f".{SUMMARY}.draft"


def check_folder(folder: Path, state: dict[str, Any]) -> None:
    """Refuse a folder in which a scan would harm the input, or files that are not a scan's.

    `state` is the source's.
    """
    if re.match(r"\w{2,}:/", folder.as_posix()):
        raise InputError("the output must be a folder on a file system, not a URL")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the output {folder} is a file. Give a folder, new or existing")
    place, given = folder.resolve(), Path(state["location"]).resolve()
    paths = [path for path, *_ in state.get("files", ())]
    stores = [Path(path).resolve() for path in paths or [state["location"]] if os.path.isdir(path)]
    # A later scan would pass over the files in a folder of results.
    parents = (Path(parent).resolve() for parent in set(map(os.path.dirname, paths)))
    hides = not given.is_relative_to(place) and any(p.is_relative_to(place) for p in parents)
    if hides or given in (place, place / EVENTS) or any(map(place.is_relative_to, stores)):
        raise InputError(f"the output {folder} would write into the input. Choose another")
    known = (folder / name for name in (SUMMARY, CHECKPOINT))
    if (folder / EVENTS).exists() and not any(path.exists() for path in known):
        raise InputError(f"{folder / EVENTS} is not part of a scan's result. Choose another folder")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The operating system releases the lock, however the process ends."""
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another scan is writing to {folder}. Wait for it, or choose another folder"
        ) from None
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another") from None
    try:
        yield
    finally:
        lock.release()


def draft_events(folder: Path, checkpoint: Checkpoint, job: Job) -> Counter[int]:
    """Write the checkpoint's events as the public table, and count them by order."""
    counts: Counter[int] = Counter()
    writer, detector, reported = None, job.detector, job.reported
    tabulate = tabulator(job.source, checkpoint, folder)
    settled = (
        events.compress((reported.start <= events["index"]) & (events["index"] < reported.stop))
        for events in settle(sort_events(checkpoint.events(), folder))
    )
    # pandas reads this back as the table's `attrs`, from which `plot` learns what the sizes are.
    attrs = {b"PANDAS_ATTRS": json.dumps({"measure": detector.settings.measure})}
    with open(folder / EVENTS_DRAFT, "wb") as file, ExitStack() as opened:
        for events in regroup(settled, ROWS_IN_MEMORY):
            counts.update(dict(enumerate(np.bincount(events["order"]).tolist())))
            if writer is None or len(events):
                frame = tabulate(events, detector.solves_position)
                table = pa.Table.from_pandas(frame, preserve_index=False)
                schema = table.schema.with_metadata(table.schema.metadata | attrs)
                writer = writer or opened.enter_context(pq.ParquetWriter(file, schema))
                writer.write_table(table)
    return +counts


def publish(folder: Path, summary: dict[str, Any]) -> None:
    """Put the drafted events and their summary in place of any earlier result."""
    (folder / SUMMARY_DRAFT).write_text(as_text(summary) + "\n")
    for draft in (EVENTS_DRAFT, SUMMARY_DRAFT):
        with open(folder / draft, "r+b") as file:
            os.fsync(file)
    # At no moment does a run.json stand beside another scan's events.
    (folder / SUMMARY).unlink(missing_ok=True)
    (folder / EVENTS_DRAFT).replace(folder / EVENTS)
    (folder / SUMMARY_DRAFT).replace(folder / SUMMARY)
