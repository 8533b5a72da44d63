"""The output folder: one writer at a time, and files that appear whole or not at all."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.results import CHECKPOINT, EVENTS, SUMMARY
from gpu_detect.archive.sorting import ROWS_IN_MEMORY, regroup, sort_events
from gpu_detect.detection.detector import Detector
from gpu_detect.detection.tiles import settle
from gpu_detect.errors import InputError
from gpu_detect.sources.source import Source

LOCK = ".scan.lock"
# Hidden drafts: a kill leaves at most one of each, which the next scan writes over.
EVENTS_DRAFT, SUMMARY_DRAFT = f".{EVENTS}.draft", f".{SUMMARY}.draft"


def check_folder(folder: Path, location: str) -> None:
    """Refuse a folder in which a scan would harm the input, or files that are not a scan's."""
    if re.match(r"\w{2,}:/", folder.as_posix()):
        raise InputError("the output must be a folder on a file system, not a URL")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the output {folder} is a file. Give a folder, new or existing")
    if os.path.exists(location):
        stored = Path(location).resolve()
        if folder.resolve().is_relative_to(stored) or stored == (folder / EVENTS).resolve():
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


def draft_events(
    folder: Path, checkpoint: Checkpoint, source: Source, detector: Detector
) -> Counter[int]:
    """Write the checkpoint's events as the public table, and count them by order."""
    counts: Counter[int] = Counter()
    writer, position = None, detector.solves_position
    # pandas reads this back as the table's `attrs`, from which `plot` learns what the sizes are.
    attrs = {b"PANDAS_ATTRS": json.dumps({"measure": detector.settings.measure})}
    with open(folder / EVENTS_DRAFT, "wb") as file:
        try:
            for events in regroup(settle(sort_events(checkpoint.events(), folder)), ROWS_IN_MEMORY):
                counts.update(dict(enumerate(np.bincount(events["order"]).tolist())))
                if writer is None or len(events):
                    table = pa.Table.from_pandas(
                        source.table(events, position), preserve_index=False
                    )
                    schema = table.schema.with_metadata(table.schema.metadata | attrs)
                    writer = writer or pq.ParquetWriter(file, schema)
                    writer.write_table(table)
        finally:
            if writer:
                writer.close()
    return +counts


def publish(folder: Path, summary: dict[str, Any]) -> None:
    """Put the drafted events and their summary in place of any earlier result."""
    (folder / SUMMARY_DRAFT).write_text(json.dumps(summary, indent=2) + "\n")
    for draft in (EVENTS_DRAFT, SUMMARY_DRAFT):
        with open(folder / draft, "r+b") as file:
            os.fsync(file)
    # At no moment does a run.json stand beside another scan's events.
    (folder / SUMMARY).unlink(missing_ok=True)
    (folder / EVENTS_DRAFT).replace(folder / EVENTS)
    (folder / SUMMARY_DRAFT).replace(folder / SUMMARY)
