"""The feed for a Zarr array that a writer is adding to."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.live import blanks
from gpu_detect.live.feed import NAP, OPENING, Block, Ending, Notes, sampling_of, steps_between
from gpu_detect.sources.angles import Unwrapper
from gpu_detect.sources.arrays.ragged import ByStation
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selected import Selected
from gpu_detect.sources.source import Box
from gpu_detect.sources.zarr.array import ZarrArray

POLL, REMOTE_POLL = 0.25, 2.0  # seconds
BLOCKS_AFTER_A_SIGNAL = 4


class _AsStored(Selected):
    """With its repeated records, which if they were missing would pass for unwritten ones."""

    def _fetch(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        return self.contents.read(box)


class Growing:
    def __init__(
        self,
        location: Location,
        options: ReadOptions,
        axis: int | str | None,
        ending: Ending,
        notes: Notes,
        saved: dict[str, Any],
    ) -> None:
        self.location, self.ending, self.notes = location, ending, notes
        self.options, self.axis = replace(options, start=None), axis
        first = self._open(self.options if saved or options.start is None else options)
        if isinstance(first.contents.variable, ByStation):
            raise InputError(
                f"{location} is a ragged array, which is not watched. Use gpu-detect scan"
            )
        if not isinstance(first.contents.variable, ZarrArray):
            raise InputError(
                f"{location} is not a Zarr store. Use gpu-detect scan, or to follow a text file: "
                "tail -n +1 -f FILE | gpu-detect watch"
            )
        if not math.prod(first.channel_shape):
            raise InputError(f"{location} has no channels. If it grows along axis 0, give --axis 0")
        self.source = first if options.start is None else self._open(self.options)
        self.position: int = saved.get("position", first.stored_index(0))
        self._shape = tuple(saved.get("channel_shape", first.channel_shape))
        self._is_timed = saved.get("is_timed", False)
        self._writer = blanks.Writer(saved.get("writer", {}))
        circle, channels = first.contents.labels.circle, math.prod(first.channel_shape)
        self._unwrapper = Unwrapper(circle, channels, saved.get("unwrapper")) if circle else None
        self._is_blocked = False  # whether the next samples may be unwritten
        self._failure: InputError | None = None
        self._failing_since = math.inf

    def blocks(self) -> Iterator[Block]:
        self.ending.note_activity()
        while True:
            for block in self._poll():
                yield block
                self.ending.note_activity()
                if self.ending.is_requested:
                    return
            if self.ending.has_come:
                if self._failure and not self.ending.is_requested:
                    raise self._failure
                return
            wake = time.monotonic() + (REMOTE_POLL if self.location.is_remote else POLL)
            while time.monotonic() < wake and not self.ending.is_requested:
                time.sleep(NAP)

    def _poll(self) -> Iterator[Block]:
        """What is ready. A store that is being written may be unreadable for a moment."""
        try:
            source = self._reopen()
        except InputError as error:
            return self._bear(error)
        if source.channel_shape != self._shape or source.length < self.position:
            raise InputError(
                f"{self.location} has changed other than by growing in time, to the shape "
                f"{source.contents.variable.shape}. Give its time axis with --axis, or if it was "
                "rewritten, start again with a new --state"
            )
        self.source = source
        if self._writer.observe_length(source.length):
            self.ending.note_activity()
        try:
            yield from self._ready(is_last=False)
            if self._is_blocked and self._writer.observe_samples(source, self.position):
                self.ending.note_activity()
        except InputError as error:
            return self._bear(error)
        self._failure, self._failing_since = None, math.inf

    def _bear(self, error: InputError) -> None:
        self._failure, self._failing_since = error, min(self._failing_since, time.monotonic())
        if time.monotonic() - self._failing_since >= blanks.PATIENCE:
            raise error
        if time.monotonic() - self._failing_since >= REMOTE_POLL:
            self.notes(f"trying again for up to {blanks.PATIENCE:g} s: {error}")

    def _open(self, options: ReadOptions) -> Selected:
        return _AsStored(self.location, options, self.axis)

    def _reopen(self) -> Selected:
        source = self._open(self.options)
        notes, has_times = source.contents.notes, source.contents.labels.times is not None
        is_short = any("shorter than the data" in note for note in notes)
        if (self._is_timed or is_short) and not has_times and self.options.time_column != "none":
            raise InputError(
                f"{self.location} has not one time for each sample. "
                "Write the times, or give --time-column none"
            )
        self._is_timed = has_times
        self.notes(*notes)
        return source

    def rest(self) -> Iterator[Block]:
        if not self._is_blocked or self._failure:
            return
        self._writer.observe_samples(self.source, self.position, at_once=True)
        for count, block in enumerate(self._ready(is_last=True), 1):
            yield block
            if self.ending.is_requested and count >= BLOCKS_AFTER_A_SIGNAL:
                return

    def _ready(self, is_last: bool) -> Iterator[Block]:
        self._is_blocked = False
        while self.position < self.source.length and not self._is_blocked:
            start, stop = self.position, blanks.block_end(self.source, self.position)
            values = self._writer.written(self.source, start, stop, is_last, self.notes)
            count = values.shape[1]
            steps = self._steps(start, start + count) if count else np.empty(0, np.int64)
            for run in self._runs(start, count, steps):
                self.position = start + run.stop
                samples = values[:, run]
                if not steps[run.start]:
                    samples = np.full(samples.shape, np.nan)
                elif self._unwrapper:
                    samples = self._unwrapper(samples)
                yield Block(start + run.start, samples, steps[run])
            self._is_blocked = start + count < stop

    def _runs(self, start: int, count: int, steps: np.ndarray) -> list[slice]:
        """New samples, and repeats of earlier ones. Those take no time, so their steps become 0."""
        times = self.source.contents.labels.times
        if times and times.repeats and len(found := times.repeats.between(start, start + count)):
            self.notes(f"from index {found[0]}, samples whose times came before are passed over")
            steps[found - start] = 0
        edges = [0, *np.flatnonzero(np.diff(steps == 0)) + 1, count]
        return [slice(int(low), int(high)) for low, high in pairwise(edges) if low < high]

    def _steps(self, start: int, stop: int) -> np.ndarray:
        first = blanks.read_times(self.source, 0, min(stop, OPENING))
        times = blanks.read_times(self.source, max(0, start - 1), stop)
        if first is None or times is None:
            return np.ones(stop - start, np.int64)
        sampling = sampling_of(first)
        self.notes(*sampling.notes)
        steps = steps_between(times, sampling)
        return steps if start else np.append(1, steps)

    def table(self, events: np.ndarray, times: np.ndarray | None) -> pd.DataFrame:
        return self.source.table(events, position=False)

    def state(self) -> dict[str, Any]:
        return {
            "position": self.position,
            "channel_shape": self._shape,
            "is_timed": self._is_timed,
            "writer": self._writer.state(),
            "unwrapper": self._unwrapper and self._unwrapper.state.tolist(),
        }
