"""Cut a signal on a grid that depends only on its length and the settings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpu_detect.detection.events import joined
from gpu_detect.kernels.contract import even_runs

SHORTEST_TILE = 1 << 18
# Enough of the widest windows in a tile to measure their noise.
WINDOWS_PER_TILE = 16


@dataclass(frozen=True)
class Tile:
    """A tile answers for samples [start, stop), and reads [read_start, read_stop) to do so."""

    number: int
    start: int
    stop: int
    read_start: int
    read_stop: int


@dataclass(frozen=True)
class Grid:
    length: int
    widest_window: int

    @property
    def step(self) -> int:
        return max(SHORTEST_TILE, WINDOWS_PER_TILE * self.widest_window)

    @property
    def margin(self) -> int:
        return 2 * max(self.widest_window, 4096)

    @property
    def count(self) -> int:
        # A short remainder joins the last tile, where its noise can still be measured.
        return max(1, (self.length + self.step // 2) // self.step)

    def tile(self, number: int) -> Tile:
        start = number * self.step
        stop = self.length if number == self.count - 1 else start + self.step
        read = max(0, start - self.margin), min(self.length, stop + self.margin)
        return Tile(number, start, stop, *read)

    def runs(self, most: int) -> Iterator[list[Tile]]:
        """All the tiles, in runs of about equal length that hold at most `most`."""
        for run in even_runs(range(self.count), -(-self.count // max(1, most))):
            yield list(map(self.tile, run))


def leeway(events: np.ndarray) -> np.ndarray:
    """How far from each event the tile across a seam might place the same change."""
    return np.minimum(events["index_high"] - events["index_low"] + 2, events["window"])


def claimed_by(grid: Grid, events: np.ndarray, overlap: int = 0) -> np.ndarray:
    """Each tile's own events, and those just over a seam that its neighbour might place inside."""
    index, reach, start = events["index"], leeway(events) + overlap, events["tile"] * grid.step
    stop = np.where(events["tile"] == grid.count - 1, grid.length, start + grid.step)
    return events.compress((index >= start - reach) & (index < stop + reach))


def settle(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Keep one event of a change that the tiles on both sides of a seam reported.

    The batches are consecutive pieces, cut anywhere, of one table sorted by `in_order`.
    """
    previous = None
    for batch in batches:
        events = batch if previous is None else joined([previous, batch])
        before, after = events[:-1], events[1:]
        repeated = np.zeros(len(events), bool)
        repeated[1:] = (
            (after["channel"] == before["channel"])
            & (after["tile"] != before["tile"])
            & (after["index"] - before["index"] <= np.maximum(leeway(before), leeway(after)))
        )
        first_new = len(events) - len(batch)
        yield events[first_new:].compress(~repeated[first_new:])
        previous = events[-1:]
