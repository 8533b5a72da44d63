"""Join the events of a scan that release 0.1 began to those of the tasks that finish it.

That release had another detector, which may place a change further from this one's than two tiles
of one detector do. So the later tiles claim more beyond their seams, which loses nothing, and each
inherited event near a seam then cancels the later one nearest to it, which repeats nothing.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gpu_detect.detection.events import joined
from gpu_detect.detection.tiles import leeway

# How far apart the two may place one change, beyond their intervals: the width of a slow step.
DISAGREEMENT = 32


def had_another_detector(version: str) -> bool:
    return version.startswith("0.1.")


def without_repeats(
    inherited: Iterable[np.ndarray], later: Iterable[np.ndarray], step: int
) -> Iterator[np.ndarray]:
    """The events of both, for tiles that are `step` samples apart."""
    near_seams = []
    for events in inherited:
        near_seams.append(events.compress(_is_near_seam(events, step)))
        yield events
    earlier = joined(near_seams)
    for events in later:
        keep = np.ones(len(events), bool)
        doubtful = np.flatnonzero(_is_near_seam(events, step))
        rivals = events.take(doubtful)
        for old in earlier.compress(np.isin(earlier["channel"], rivals["channel"])):
            distances = np.abs(rivals["index"] - old["index"])
            reach = DISAGREEMENT + np.maximum(leeway(rivals), leeway(old))
            same = np.flatnonzero((rivals["channel"] == old["channel"]) & (distances <= reach))
            if len(same):
                keep[doubtful[same[distances[same].argmin()]]] = False
        yield events.compress(keep)


def _is_near_seam(events: np.ndarray, step: int) -> np.ndarray:
    seams = np.maximum((events["index"] + step // 2) // step, 1) * step
    return np.abs(events["index"] - seams) <= 2 * (DISAGREEMENT + events["window"])
