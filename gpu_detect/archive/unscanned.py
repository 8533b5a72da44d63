"""The `not_scanned` list of run.json."""

from typing import Any

import numpy as np

from gpu_detect.archive import boxes
from gpu_detect.archive.boxes import Hole
from gpu_detect.archive.task import Job
from gpu_detect.settings import SHORTEST_SIGNAL

# Keeps run.json to a few megabytes. Each entry still counts all its channels.
MOST_NAMES = 200_000
TOO_FEW = f"no data (fewer than {SHORTEST_SIGNAL} samples are present)"


def not_scanned(job: Job, holes: list[Hole], is_empty: np.ndarray) -> list[dict[str, Any]]:
    source = job.source

    def entry(
        channels: np.ndarray, count: int, start: int, stop: int, reason: str
    ) -> dict[str, Any]:
        return {
            "channels": source.channel_names(channels),
            "channel_count": count,
            "start": int(source.stored_index(start)),
            "stop": int(source.stored_index(stop - 1)) + 1,
            "reason": reason,
            "retry": reason != TOO_FEW,
        }

    # When a file cannot be opened, neither its channels nor its times are known.
    unknown = {"channels": [], "channel_count": 0, "start": 0, "stop": 0, "retry": True}
    entries = [{"file": path, "reason": why, **unknown} for path, why in source.unread.items()]
    holes, is_empty = _joined(holes), is_empty.copy()
    for box, start, stop, reason in holes:
        channels = boxes.channels_in(box, source.channel_shape)
        is_empty[channels] = False  # a channel that could not be read is not known to be empty
        named = channels[: max(1, MOST_NAMES // len(holes))]
        entries.append(entry(named, len(channels), start, stop, reason))
    if len(empty := np.flatnonzero(is_empty)):
        whole = job.reported.start, job.reported.stop
        entries.append(entry(empty[:MOST_NAMES], len(empty), *whole, TOO_FEW))
    return entries


def _joined(holes: list[Hole]) -> list[Hole]:
    """Join the holes that adjoin, or that neighbouring tasks both met."""
    for axis in reversed(range(len(holes[0].region) if holes else 0)):
        holes = _joined_along(holes, axis)
    return sorted(holes, key=lambda hole: boxes.corners(hole.region))


def _joined_along(holes: list[Hole], axis: int) -> list[Hole]:
    def line(hole: Hole) -> Any:
        return boxes.corners(hole.region[:axis] + hole.region[axis + 1 :])

    joined: list[Hole] = []
    for hole in sorted(holes, key=lambda hole: (line(hole), hole.region[axis].start)):
        last = joined[-1] if joined else None
        if last and line(last) == line(hole) and hole.region[axis].start <= last.region[axis].stop:
            joined[-1] = Hole.at(boxes.bounding([last.region, hole.region]), last.reason)
        else:
            joined.append(hole)
    return joined
