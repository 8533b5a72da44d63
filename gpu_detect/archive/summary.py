"""What run.json says of a scan's findings."""

import math
from collections import Counter
from typing import Any

from gpu_detect import __version__
from gpu_detect.archive import absent, growth
from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.task import Job
from gpu_detect.archive.unscanned import not_scanned
from gpu_detect.detection.cycles import Cycles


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
        "state": about["state"] | growth.findings(empty, cycles, chunks),
    }
