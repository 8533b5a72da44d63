"""What run.json says of a scan's findings."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_detect import __version__
from gpu_detect.archive import absent, growth
from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.stored_events import CHANNEL_KEYS, event_batches
from gpu_detect.archive.task import Job
from gpu_detect.archive.unscanned import not_scanned
from gpu_detect.detection.coincidence import find_coincidences
from gpu_detect.detection.cycles import Cycles
from gpu_detect.detection.group import FALSE_ALARMS, describe

GROUPS_KEPT = 10
MOST_GROUPED = 20_000_000  # events, which take about 1.5 GB


def findings(
    job: Job, checkpoint: Checkpoint, counts: Counter[int], notes: list[str], about: dict[str, Any]
) -> dict[str, Any]:
    """`counts` are of the events by order, and `about` has the keys that identify the scan."""
    source, header, empty = job.source, checkpoint.header, checkpoint.empty()
    channels, cycles = math.prod(source.channel_shape), Cycles(checkpoint.rows("cycles"))
    missed = not_scanned(job, checkpoint.holes(), empty)
    chunks = absent.by_tile(checkpoint.rows("absent_chunks"))
    notes = notes + cycles.notes(source.interval, source.channel_names, channels)
    if chunks:
        notes.append(
            absent.note(chunks.total(), about["input"]["absent_chunks"], "state" not in header)
        )
    if header["version"] != __version__:
        notes.append(f"this scan was begun by version {header['version']}")
    extended = None
    if "extends" in header:
        again = max(job.detector.grid.tile(checkpoint.plan.first).start, job.reported.start)
        extended = {"length": header["extends"]["length"], "from": source.stored_index(again)}
    return {
        "backends": checkpoint.backends(),
        "channels": channels,
        "length": len(job.reported),
        "extended": extended,
        "events": counts.total(),
        "events_by_order": {str(order): counts[order] for order in sorted(counts)},
        "complete": not any(entry["retry"] for entry in missed),
        "cycles": list(cycles.channels),
        "absent_chunks": chunks.total(),
        "notes": notes,
        "not_scanned": missed,
        "state": about["state"] | growth.state_of_findings(empty, cycles, chunks),
    }


def largest_groups(path: Path, count: int) -> list[dict[str, Any]] | None:
    """The first rows of `group` for a stored table of `count` events, fit for JSON.

    Only each event's interval and channel number are held in memory. Where even those are too
    many, the answer is None, so that a scan of any size can finish.
    """
    if not 0 < count <= MOST_GROUPED:
        return None if count else []
    found = find_coincidences(*_intervals(path, count), FALSE_ALARMS)
    if not len(found.channels):
        return []
    is_kept, members, first = (found.group >= 0) & (found.group < GROUPS_KEPT), [], 0
    for batch in event_batches(path):
        members.append(batch.filter(is_kept[first : first + len(batch)]))
        first += len(batch)
    events = pa.concat_tables(members).to_pandas()
    groups = describe(events, np.flatnonzero(is_kept), found, events["index"].to_numpy())
    if "time" in groups and groups["time"].dtype.kind not in "iuf":
        groups["time"] = groups["time"].astype(str)
    return json.loads(groups.to_json(orient="records", double_precision=15, default_handler=str))


def _intervals(path: Path, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each event's start, stop and channel. The table is sorted, so a new name is a new channel."""
    (starts, stops), is_new = np.empty((2, count), np.int64), np.ones(count, bool)
    at, last = 0, None
    for batch in event_batches(path, [*CHANNEL_KEYS, "index_low", "index_high"]):
        *names, low, high = (column.to_numpy() for column in batch.columns)
        part = slice(at, at + len(batch))
        starts[part], stops[part] = low - 1, high
        is_new[part][1:] = np.any([own[1:] != own[:-1] for own in names], axis=0)
        is_new[at], last = [own[0] for own in names] != last, [own[-1] for own in names]
        at = part.stop
    return starts, stops, is_new.cumsum(dtype=np.int32)
