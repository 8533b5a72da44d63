"""What a worker does: read some tiles of some channels, and find their events."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpu_detect.archive import boxes, strip
from gpu_detect.archive.absent import ABSENT, counted
from gpu_detect.archive.boxes import Hole, Part
from gpu_detect.archive.memory import Budget
from gpu_detect.archive.reader import Reader
from gpu_detect.detection.cycles import CYCLE, distinct
from gpu_detect.detection.detector import Detector
from gpu_detect.detection.events import joined
from gpu_detect.detection.tiles import Tile
from gpu_detect.kernels import backends
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.angles import unwrap
from gpu_detect.sources.source import Box, Source


class Task(NamedTuple):
    number: int
    box: Box
    parts: list[Part]  # all of the task at first; on a rerun, only what touched a hole


class Outcome(NamedTuple):
    task: int
    # By the checkpoint's table: the rows outside `redo`, and those within, which a rerun replaces.
    rows: dict[str, tuple[np.ndarray, np.ndarray]]
    empty: np.ndarray  # for each channel of the box, whether no tile had enough samples
    holes: list[Hole]
    redo: list[Part]
    backend: str | None


@dataclass(frozen=True)
class Job:
    """What all the tasks of a scan share."""

    source: Source
    detector: Detector
    reported: range  # the source's other samples are margins, which only help to judge these

    def run(self, task: Task, budget: Budget, stop: threading.Event) -> Outcome:
        """Scan one task, or raise CancelledError soon after `stop` is set."""
        backend = backends.resolve(self.detector.settings.backend)
        batch = self.detector.batch_samples()
        reader = Reader(self.source, budget.chunks, stop)
        channels = boxes.channels_in(task.box, self.source.channel_shape)
        empty, holes, redo = np.ones(len(channels), bool), list[Hole](), list[Part]()
        found, periods, chunks = list[np.ndarray](), [np.empty(0, CYCLE)], list[np.ndarray]()
        for part in task.parts:
            tiles, known, own = self._tiles(part), len(reader.holes), self.stretch(part)
            layout = strip.lay_out(self.source, part.box, tiles, budget, batch)
            for box in boxes.cut(part.box, layout.shape):
                numbers = boxes.channels_in(box, self.source.channel_shape)
                for run, rows, samples, ticks in strip.batches(reader, box, tiles, layout):
                    if stop.is_set():
                        raise CancelledError
                    if (circles := self.source.circles(numbers[rows])).any():
                        samples = unwrap(samples, circles)
                    result = self.detector.scan_tiles(samples, run, ticks).numbered(numbers[rows])
                    present = self._present(samples, run, result.present)
                    del samples  # a view would keep its whole slab alive during the next read
                    found.append(result.events)
                    periods.append(result.cycles)
                    empty[channels.searchsorted(numbers[rows][present >= SHORTEST_SIGNAL])] = False
                    if met := reader.absent:
                        chunks.append(counted(met, self.detector.grid, own, self.reported.start))
                        reader.absent = []
            reported = list(self._reported(reader.holes[known:]))
            holes += reported
            redo += _touched(tiles, reported)
        final, provisional = self._split(np.concatenate(periods), redo)
        saved = {
            "events": self._split(joined(found), redo),
            "cycles": (distinct([final]), distinct([provisional])),
            "absent_chunks": self._split(np.concatenate([np.empty(0, ABSENT), *chunks]), redo),
        }
        return Outcome(task.number, saved, empty, holes, redo, backend)

    def abandon(self, task: Task, reason: str) -> Outcome:
        """The outcome of a task that could not be run at all."""
        stretches = [(part.box, self.stretch(part)) for part in task.parts]
        holes = [Hole(box, own.start, own.stop, reason) for box, own in stretches if own]
        empty = np.ones(boxes.width(task.box), bool)
        return Outcome(task.number, {}, empty, holes, task.parts, None)

    def stretch(self, part: Part) -> range:
        """The samples that the part answers for."""
        grid = self.detector.grid
        return self._within(grid.tile(part.first).start, grid.tile(part.stop - 1).stop)

    def samples_in(self, task: Task) -> int:
        return sum(boxes.width(part.box) * len(self.stretch(part)) for part in task.parts)

    def _within(self, start: int, stop: int) -> range:
        return range(max(start, self.reported.start), min(stop, self.reported.stop))

    def _reported(self, holes: list[Hole]) -> Iterator[Hole]:
        """Damage in a margin is only a gap: the range may have been chosen to avoid it."""
        for hole in holes:
            if inside := self._within(hole.start, hole.stop):
                yield hole._replace(start=inside.start, stop=inside.stop)

    def _present(self, samples: np.ndarray, run: list[Tile], counted: np.ndarray) -> np.ndarray:
        """The detector's count of each channel's samples, unless it took in a margin."""
        first, end = run[0].read_start, run[-1].read_stop
        if (inside := self._within(first, end)) == range(first, end):
            return counted
        return np.isfinite(samples[:, inside.start - first :][:, : len(inside)]).sum(axis=1)

    def _tiles(self, part: Part) -> list[Tile]:
        return list(map(self.detector.grid.tile, range(part.first, part.stop)))

    def _split(self, rows: np.ndarray, parts: list[Part]) -> tuple[np.ndarray, np.ndarray]:
        """The rows outside these parts, and those within them."""
        inside = np.zeros(len(rows), bool)
        for box, first, stop in parts:
            in_box = np.isin(rows["channel"], boxes.channels_in(box, self.source.channel_shape))
            inside |= in_box & (first <= rows["tile"]) & (rows["tile"] < stop)
        return rows[~inside] if parts else rows, rows[inside]


def _touched(tiles: list[Tile], holes: list[Hole]) -> Iterator[Part]:
    """Parts that do not overlap, and cover each channel of each tile that met a hole."""

    def damage(tile: Tile) -> Box | None:
        met = [h.box for h in holes if h.start < tile.read_stop and tile.read_start < h.stop]
        return boxes.bounding(met) if met else None

    for box, group in groupby(tiles, damage):
        if box is not None:
            run = list(group)
            yield Part(box, run[0].number, run[-1].number + 1)
