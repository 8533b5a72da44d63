"""Run the detector on some tiles of a batch of channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection.cycles import cycle_rows
from gpu_detect.detection.events import large_enough
from gpu_detect.detection.plan import make_plan, reach, solves_position
from gpu_detect.detection.tiles import Grid, Tile, claimed_by
from gpu_detect.errors import InputError
from gpu_detect.kernels import backends
from gpu_detect.kernels.contract import Plan, move
from gpu_detect.settings import SHORTEST_SIGNAL, Settings


class TileResult(NamedTuple):
    events: np.ndarray  # EVENT rows, unsorted; `channel` is the row of the batch
    present: np.ndarray  # per channel, the most samples in any tile that were not missing
    cycles: np.ndarray  # CYCLE rows for those found unasked; `channel` is as in `events`

    def numbered(self, channels: np.ndarray) -> "TileResult":
        """With each row of the batch replaced by its channel's number, in place."""
        for rows in (self.events, self.cycles):
            rows["channel"] = channels[rows["channel"]]
        return self


@dataclass(frozen=True)
class Detector:
    """The settings applied to signals of one length. Cheap to build and to pickle."""

    settings: Settings
    length: int
    interval: float | None = None  # the usual time between samples in seconds, if it is known
    overlap: int = 0  # how much further than usual beyond its seams a tile claims events

    def __post_init__(self) -> None:
        if self.length < SHORTEST_SIGNAL:
            raise InputError(
                f"the signal has {self.length} samples along its time axis, and at least "
                f"{SHORTEST_SIGNAL} are needed. Give a longer signal, or choose another axis"
            )
        if self.settings.window and self.settings.window[0] > self.length:
            raise InputError(
                f"a window of {self.settings.window[0]} does not fit in {self.length} samples. "
                "Choose a shorter window, or leave it out"
            )
        make_plan(self.settings, self.length, self.interval)  # refuses impossible settings now

    @property
    def plan(self) -> Plan:
        return make_plan(self.settings, self.length, self.interval)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.length, reach(self.settings, self.length, self.interval))

    @property
    def solves_position(self) -> bool:
        """Whether the event table has a `position` column."""
        return solves_position(self.settings)

    def batch_samples(self, samples: Any = None) -> int:
        """About how many of these samples `scan_tiles` should get in a call."""
        return backends.load(self.settings.backend, samples).batch_samples(self.plan)

    def scan_tiles(
        self, samples: Any, tiles: Sequence[Tile], ticks: np.ndarray | None = None
    ) -> TileResult:
        """Find the events of consecutive tiles. None depends on what else is in the batch.

        `samples` is a NumPy or CuPy array of any real type and strides, with a row for each
        channel, from the first tile's `read_start` to the last one's `read_stop`. NaN and
        infinities are missing. Where sampling is not even, `ticks` gives each sample's time in
        sampling intervals.
        """
        start = tiles[0].read_start
        spans = np.array([(t.read_start - start, t.read_stop - t.read_start) for t in tiles])
        backend = backends.load(self.settings.backend, samples)
        events, summaries = backend.find(samples, spans, ticks, self.plan)
        move(events, start, tiles[0].number)
        events = claimed_by(self.grid, large_enough(events, self.settings), self.overlap)
        cycles = cycle_rows(summaries["periods"], tiles[0].number)
        return TileResult(events, summaries["present"].max(axis=1), cycles)
