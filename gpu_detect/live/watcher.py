"""A feed's blocks through a `Stream`, to labelled events."""

import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.detection.plan import WIDEST_DEFAULT
from gpu_detect.detection.stream import Stream
from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import EVENT
from gpu_detect.live.early import Early
from gpu_detect.live.feed import Block, Feed
from gpu_detect.live.ledger import Ledger
from gpu_detect.live.state import StateFile
from gpu_detect.settings import StreamSettings
from gpu_detect.sources.signals import float_type
from gpu_detect.sources.tables.sensors import channel_name

LONGEST_HOLE = 1 << 20  # absent records are pushed one by one, so more count as this many
PUSH_VALUES = 1 << 22
WINDOWS_KEPT = 12  # an event comes within ten of the widest, and its interval may begin before it
SAVE_EVERY = 10.0  # seconds


class Track:
    """A stream, and what a watch must remember of it. Each sensor of a long table has its own."""

    def __init__(self, stream: Stream, reach: int, saved: dict[str, Any]) -> None:
        self.stream = stream
        self.ledger = Ledger(reach, saved.get("ledger", []))
        self.early = Early(saved.get("early", []))

    def state(self) -> dict[str, Any]:
        if self.ledger.pages:
            self.early.forget_before(int(self.ledger.pages[0].places[0]))
        return {"ledger": self.ledger.state(), "early": self.early.printed}


class Watcher:
    def __init__(
        self,
        feed: Feed,
        settings: StreamSettings,
        emit: Callable[[pd.DataFrame], None],
        file: StateFile | None,
        streams: list[Stream],
        saved: dict[str, Any],
    ) -> None:
        self.feed, self.emit, self.file = feed, emit, file
        self._settings: dict[str, Any] = asdict(settings) | {"axis": None}
        Stream(**self._settings)  # refuses impossible settings now
        self._reach = WINDOWS_KEPT * max(WIDEST_DEFAULT, *(settings.window or [0]))
        self.tracks: dict[str | None, Track] = {
            track["sensor"]: Track(stream, self._reach, track)
            for stream, track in zip(streams, saved.get("tracks", []), strict=True)
        }

    def run(self) -> None:
        saved_at, has_printed = time.monotonic(), False
        try:
            for block in self.feed.blocks():
                has_printed |= self._push(block, is_final=True)
                is_due = has_printed or time.monotonic() - saved_at >= SAVE_EVERY
                if self.file and is_due and block.ends_batch:
                    with self.file.saving(self._streams(), self._state()):
                        saved_at, has_printed = time.monotonic(), False
        except InputError:
            self._finish()  # the samples before the fault are as good as any
            raise
        self._finish()

    def _finish(self) -> None:
        """The state is that from before the flush, but knows what the flush has printed."""
        if not self.tracks:
            self._track(None)  # for any samples that were held back
        state = self._state() if self.file else {}
        with self.file.saving(self._streams(), state) if self.file else nullcontext():
            for block in self.feed.rest():
                self._push(block, is_final=False)
            for sensor, track in self.tracks.items():
                if track.stream.samples:
                    self._report(sensor, track.stream.flush(), is_final=False)
            for saved in state.get("tracks", []):
                saved["early"] = self.tracks[saved["sensor"]].early.printed

    def _streams(self) -> list[Stream]:
        return [track.stream for track in self.tracks.values()]

    def _state(self) -> dict[str, Any]:
        tracks = [{"sensor": sensor, **track.state()} for sensor, track in self.tracks.items()]
        return {"feed": self.feed.state(), "tracks": tracks}

    def _track(self, sensor: str | None) -> Track:
        if sensor not in self.tracks:
            self.tracks[sensor] = Track(Stream(**self._settings), self._reach, {})
        return self.tracks[sensor]

    def _push(self, block: Block, is_final: bool) -> bool:
        """Whether it printed any event."""
        track = self._track(block.sensor)
        offsets = np.minimum(block.steps, LONGEST_HOLE).cumsum() - 1
        track.ledger.add(block, track.stream.samples + offsets)
        found = map(track.stream.push, _with_holes(block.values, offsets))
        return bool(sum(self._report(block.sensor, table, is_final) for table in found))

    def _report(self, sensor: str | None, found: pd.DataFrame, is_final: bool) -> int:
        if found.empty:
            return 0
        track, events = self.tracks[sensor], np.zeros(len(found), EVENT)
        for name in found.columns:
            events[name] = found[name]
        events = track.early.without_repeats(events, is_final)
        if len(events):
            events = events[np.lexsort([events["channel"], events["index"]])]
            table = self.feed.table(*track.ledger.look_up(events))
            if sensor is not None:
                among = len(track.ledger.pages[-1].present)
                table["channel"] = [channel_name(sensor, c, among) for c in table["channel"]]
            self.emit(table)
        return len(events)


def _with_holes(values: np.ndarray, offsets: np.ndarray) -> Iterator[np.ndarray]:
    """The samples at their offsets and NaN between, in pieces of bounded size."""
    length, step = int(offsets[-1]) + 1, max(1, PUSH_VALUES // len(values))
    if length == len(offsets):
        yield values
        return
    for start in range(0, length, step):
        shape = len(values), min(step, length - start)
        piece = np.full(shape, np.nan, float_type(values.dtype))
        rows = slice(*offsets.searchsorted([start, start + step]))
        piece[:, offsets[rows] - start] = values[:, rows]
        yield piece
