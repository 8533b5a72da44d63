"""Run the chosen method on one tile of a batch of channels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection import adaptive, algebraic
from gpu_detect.detection.events import joined
from gpu_detect.detection.tiles import Grid, Tile, claimed_by
from gpu_detect.errors import InputError
from gpu_detect.kernels import backends
from gpu_detect.kernels.batches import in_pieces
from gpu_detect.settings import SHORTEST_SIGNAL, Settings


class TileResult(NamedTuple):
    events: np.ndarray  # EVENT rows, unsorted; `channel` is the row of the batch
    present: np.ndarray  # per channel, how many of the samples read were not missing


@dataclass(frozen=True)
class Detector:
    """The settings applied to signals of one length. Cheap to build and to pickle."""

    settings: Settings
    length: int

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
        algebraic.model_for(self.settings, self.length)  # refuses impossible settings now

    @property
    def grid(self) -> Grid:
        widest, model = max(self.settings.window or [adaptive.WIDEST_DEFAULT]), self._model
        return Grid(self.length, max(widest, model.reach) if model else widest)

    @property
    def solves_position(self) -> bool:
        """Whether the event table has a `position` column."""
        return self._model is not None

    @property
    def _model(self) -> algebraic.Model | None:
        return algebraic.model_for(self.settings, self.length)

    def scan_tile(self, samples: Any, tile: Tile, ticks: np.ndarray | None = None) -> TileResult:
        """Find the events of one tile. A channel's result does not depend on its batch.

        `samples` is a NumPy or CuPy array of any real type and strides, shaped (channels,
        tile.read_stop - tile.read_start), in which NaN and infinities are missing. Where records
        are absent, `ticks` gives each sample's time as an increasing count of sampling intervals.
        """
        backend = backends.load(self.settings.backend, samples)
        model, (channels, length) = self._model, samples.shape

        def find(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            with backends.placed(backend, samples):
                if model:
                    times = np.arange(tile.read_start, tile.read_stop) if ticks is None else ticks
                    found = algebraic.find(backend, samples[rows], times.astype(np.int64), model)
                else:
                    found = adaptive.find(backend, samples[rows], ticks, self.settings, self.length)
            found[0]["channel"] += rows.start
            return found

        pieces, counts = zip(*in_pieces(find, channels, length), strict=True)
        events, present = joined(pieces), np.concatenate(counts)
        for column in ("index", "index_low", "index_high", "position"):
            events[column] += tile.read_start
        events["tile"] = tile.number
        if self.settings.min_size:
            events = events.compress(np.abs(events["size"]) >= self.settings.min_size)
        return TileResult(claimed_by(tile, events), present)
