"""Read from storage that may fail, losing only the chunks that cannot be had."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from gpu_detect.archive.boxes import Hole, width
from gpu_detect.detection.tiles import Tile
from gpu_detect.sources.location import without_secrets
from gpu_detect.sources.source import Box, Source, shape_of

Result = TypeVar("Result")

# Seconds before each new try at one chunk. Errors that look like bad bytes get the first two.
WAITS = (0.05, 0.2, 0.8, 2.0)
# A task that has waited in vain this often stops waiting.
PATIENCE = 3
# After this many failures in a row the storage is down, and finding which chunk is pointless.
OUTAGE = 48
LONGEST_REASON = 300


class Reader:
    """Reads for one task. What it cannot read becomes NaN, and is listed in `holes`."""

    def __init__(self, source: Source, most_chunks: int | None, stop: threading.Event) -> None:
        self.source, self.most_chunks, self.stop = source, most_chunks, stop
        self.holes: list[Hole] = []
        self.absent: list[np.ndarray] = []  # see `Source.read`
        self._failures_in_a_row = self._times_given_up = 0

    def read(self, box: Box, start: int, stop: int) -> np.ndarray:
        """Samples shaped (channels in the box, stop - start)."""
        return self._read((*box, slice(start, stop))).reshape(width(box), stop - start)

    def ticks(self, box: Box, tile: Tile) -> np.ndarray | None:
        """Raises Unreadable if the tile's times are, for without them a gap looks like a step."""
        fetch = partial(self.source.ticks, tile.read_start, tile.read_stop)
        try:
            return self._try(fetch)
        except Unreadable as failure:
            region = (*box, slice(tile.start, tile.stop))
            return self._insist(fetch, region, failure, "its times are unreadable")

    def _read(self, region: Box) -> np.ndarray:
        edges, fetch = self.source.edges(region), partial(self._samples, region)
        count = math.prod(len(along) + 1 for along in edges)
        if self.most_chunks is None or count <= self.most_chunks:
            try:
                return self._try(fetch)
            except Unreadable as failure:
                if count == 1 or self._failures_in_a_row > OUTAGE:
                    with suppress(Unreadable):
                        return self._insist(fetch, region, failure, "unreadable")
                    return np.full(shape_of(region), np.nan, np.float32)
        axis = max(range(len(region)), key=lambda axis: len(edges[axis]))
        edge = edges[axis][(len(edges[axis]) - 1) // 2]
        sides = slice(region[axis].start, edge), slice(edge, region[axis].stop)
        halves = [(*region[:axis], side, *region[axis + 1 :]) for side in sides]
        samples = np.concatenate([self._read(half) for half in halves], axis)
        if [hole.region for hole in self.holes[-2:]] == halves:
            self.holes[-2:] = [Hole.at(region, self.holes[-2].reason)]
        return samples

    def _samples(self, region: Box) -> np.ndarray:
        absent: list[np.ndarray] = []
        samples = self.source.read(region[:-1], region[-1].start, region[-1].stop, absent)
        self.absent += absent
        return samples.reshape(shape_of(region))

    def _try(self, fetch: Callable[[], Result]) -> Result:
        if self.stop.is_set():
            raise CancelledError
        try:
            result = fetch()
        except MemoryError:
            raise
        except Exception as error:  # each codec and each store raises its own kind
            failure = Unreadable(error)
        else:
            self._failures_in_a_row = 0
            return result
        self._failures_in_a_row += 1
        raise failure  # not in the handler, where it would keep `error` as its context

    def _insist(
        self, fetch: Callable[[], Result], region: Box, failure: "Unreadable", verdict: str
    ) -> Result:
        """Try again a few times. The last failure is raised, and `region` listed as a hole."""
        waits = WAITS if failure.may_pass else WAITS[:2]
        for wait in waits if self._times_given_up < PATIENCE else [0]:
            self.stop.wait(wait)
            try:
                return self._try(fetch)
            except Unreadable as again:
                failure = again
        self._times_given_up += 1
        self.holes.append(Hole.at(region, f"{verdict} ({failure.reason})"))
        raise failure


class Unreadable(Exception):
    """Keeps an error's text but not its traceback, whose frames hold samples."""

    def __init__(self, error: Exception) -> None:
        self.may_pass = not isinstance(error, ValueError | RuntimeError)
        message = without_secrets(" ".join(str(error).split()))[:LONGEST_REASON]
        self.reason = f"{type(error).__name__}: {message}"
