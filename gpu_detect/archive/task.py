"""What a worker does: read some tiles of some channels, and find their events."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpu_detect.archive import boxes, strip
from gpu_detect.archive.boxes import Hole, Part
from gpu_detect.archive.memory import Budget
from gpu_detect.archive.reader import Reader
from gpu_detect.detection.cycles import CYCLE, distinct
from gpu_detect.detection.detector import Detector
from gpu_detect.detection.events import joined
from gpu_detect.detection.tiles import Tile
from gpu_detect.kernels import backends
from gpu_detect.kernels.contract import EVENT
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.source import Box, Source


class Task(NamedTuple):
    number: int
    box: Box
    parts: list[Part]  # all of the task at first; on a rerun, only what touched a hole


class Outcome(NamedTuple):
    task: int
    events: np.ndarray
    provisional: np.ndarray  # the events within `redo`, which a rerun replaces
    absent: np.ndarray  # for each channel of the box, whether no tile had enough samples
    holes: list[Hole]
    redo: list[Part]
    backend: str | None
    cycles: np.ndarray = np.empty(0, CYCLE)
    provisional_cycles: np.ndarray = np.empty(0, CYCLE)


@dataclass(frozen=True)
class Job:
    """What all the tasks of a scan share."""

    source: Source
    detector: Detector

    def run(self, task: Task, budget: Budget, stop: threading.Event) -> Outcome:
        """Scan one task, or raise CancelledError soon after `stop` is set."""
        backend = backends.resolve(self.detector.settings.backend)
        batch = self.detector.batch_samples()
        reader = Reader(self.source, budget.chunks, stop)
        channels = boxes.channels_in(task.box, self.source.channel_shape)
        absent = np.ones(len(channels), bool)
        found, periods, redo = list[np.ndarray](), [np.empty(0, CYCLE)], list[Part]()
        for part in task.parts:
            tiles, known = self._tiles(part), len(reader.holes)
            layout = strip.lay_out(self.source, part.box, tiles, budget, batch)
            for box in boxes.cut(part.box, layout.shape):
                numbers = boxes.channels_in(box, self.source.channel_shape)
                for run, rows, samples, ticks in strip.batches(reader, box, tiles, layout):
                    if stop.is_set():
                        raise CancelledError
                    result = self.detector.scan_tiles(samples, run, ticks).numbered(numbers[rows])
                    del samples  # a view would keep its whole slab alive during the next read
                    found.append(result.events)
                    periods.append(result.cycles)
                    scanned = numbers[rows][result.present >= SHORTEST_SIGNAL]
                    absent[channels.searchsorted(scanned)] = False
            redo.extend(_touched(tiles, reader.holes[known:]))
        events = self._split(joined(found), redo)
        cycles = [distinct([rows]) for rows in self._split(np.concatenate(periods), redo)]
        return Outcome(task.number, *events, absent, reader.holes, redo, backend, *cycles)

    def abandon(self, task: Task, reason: str) -> Outcome:
        """The outcome of a task that could not be run at all."""
        holes = [Hole(part.box, *self.stretch(part), reason) for part in task.parts]
        nothing, absent = np.empty(0, EVENT), np.ones(boxes.width(task.box), bool)
        return Outcome(task.number, nothing, nothing, absent, holes, task.parts, None)

    def stretch(self, part: Part) -> tuple[int, int]:
        """The samples that the part answers for, as start and stop."""
        grid = self.detector.grid
        return grid.tile(part.first).start, grid.tile(part.stop - 1).stop

    def samples_in(self, task: Task) -> int:
        return sum(boxes.width(part.box) * len(range(*self.stretch(part))) for part in task.parts)

    def _tiles(self, part: Part) -> list[Tile]:
        return list(map(self.detector.grid.tile, range(part.first, part.stop)))

    def _split(self, rows: np.ndarray, parts: list[Part]) -> tuple[np.ndarray, np.ndarray]:
        """The events or cycles outside these parts, and those within them."""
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
