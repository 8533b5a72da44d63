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

LONGEST_HOLE = 1 << 20  # absent records are pushed one by one, so more count as this many
PUSH_VALUES = 1 << 22
WINDOWS_KEPT = 12  # an event comes within ten of the widest, and its interval may begin before it
SAVE_EVERY = 10.0  # seconds


class Watcher:
    def __init__(
        self,
        feed: Feed,
        settings: StreamSettings,
        emit: Callable[[pd.DataFrame], None],
        file: StateFile | None,
        stream: Stream | None,
        saved: dict[str, Any],
    ) -> None:
        self.feed, self.emit, self.file = feed, emit, file
        self.stream = stream or Stream(**asdict(settings) | {"axis": None})
        reach = WINDOWS_KEPT * max(WIDEST_DEFAULT, *(settings.window or [0]))
        self.ledger = Ledger(reach, saved.get("ledger", []))
        self.early = Early(saved.get("early", []))

    def run(self) -> None:
        saved_at = time.monotonic()
        try:
            for block in self.feed.blocks():
                has_printed = self._push(block, is_final=True)
                if self.file and (has_printed or time.monotonic() - saved_at >= SAVE_EVERY):
                    with self.file.saving(self.stream, self._state()):
                        saved_at = time.monotonic()
        except InputError:
            self._finish()  # the samples before the fault are as good as any
            raise
        self._finish()

    def _finish(self) -> None:
        """The state is that from before the flush, but knows what the flush has printed."""
        state = self._state() if self.file else {}
        with self.file.saving(self.stream, state) if self.file else nullcontext():
            for block in self.feed.rest():
                self._push(block, is_final=False)
            if self.stream.samples:
                self._report(self.stream.flush(), is_final=False)
            state["early"] = self.early.printed

    def _state(self) -> dict[str, Any]:
        if self.ledger.pages:
            self.early.forget_before(int(self.ledger.pages[0].places[0]))
        return {
            "feed": self.feed.state(),
            "ledger": self.ledger.state(),
            "early": self.early.printed,
        }

    def _push(self, block: Block, is_final: bool) -> bool:
        """Whether it printed any event."""
        offsets = np.minimum(block.steps, LONGEST_HOLE).cumsum() - 1
        self.ledger.add(block, self.stream.samples + offsets)
        pieces = _with_holes(block.values, offsets)
        return bool(sum(self._report(self.stream.push(piece), is_final) for piece in pieces))

    def _report(self, found: pd.DataFrame, is_final: bool) -> int:
        if found.empty:
            return 0
        events = np.zeros(len(found), EVENT)
        for name in found.columns:
            events[name] = found[name]
        events = self.early.without_repeats(events, is_final)
        if len(events):
            events = events[np.lexsort([events["channel"], events["index"]])]
            self.emit(self.feed.table(*self.ledger.look_up(events)))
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
