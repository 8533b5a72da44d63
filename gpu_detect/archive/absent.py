"""Count the chunks that were never written, each once, however many reads meet it."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from gpu_detect.archive import words
from gpu_detect.detection.tiles import Grid

# A chunk is counted in the first of its channels, and in the tile where it begins.
ABSENT = np.dtype([("channel", "i8"), ("tile", "i8"), ("count", "i8")])


def counted(met: list[np.ndarray], grid: Grid, own: range, first: int) -> np.ndarray:
    """ABSENT rows for the chunks that begin in `own`, of those that `Source.read` collected.

    One that begins before `first`, the first sample to report, counts as beginning there.
    """
    channels, starts, stops, begins = np.concatenate([np.empty((0, 4), np.int64), *met]).T
    at = np.maximum(starts, first)
    is_own = (own.start <= at) & (at < np.minimum(stops, own.stop)) & ((begins > 0) | (at == first))
    tiles = np.minimum(at // grid.step, grid.count - 1)
    places, counts = np.unique(
        np.column_stack([channels, tiles])[is_own], axis=0, return_counts=True
    )
    rows = np.empty(len(counts), ABSENT)
    rows["channel"], rows["tile"], rows["count"] = *places.T, counts
    return rows


def by_tile(pieces: Iterable[np.ndarray]) -> Counter[int]:
    counts: Counter[int] = Counter()
    for rows in pieces:
        tiles, back = np.unique(rows["tile"], return_inverse=True)
        sums = np.bincount(back, rows["count"]).astype(np.int64)
        counts.update(dict(zip(tiles.tolist(), sums.tolist(), strict=True)))
    return counts


def note(count: int, reading: str | None, is_partial: bool) -> str:
    """`reading` is the option absent_chunks."""
    chunks = "at least " * is_partial + words.count(count, "chunk")
    were = "was" if count == 1 else "were"
    if reading == "fill":
        how = "the fill value. If that is no reading, give --absent-chunks missing"
    else:
        how = (
            "gaps. Zarr also leaves out a chunk that holds only the fill value: if that is a "
            "reading, give --absent-chunks fill"
        )
    return f"{chunks} {were} never written, and {were} read as {how}"
