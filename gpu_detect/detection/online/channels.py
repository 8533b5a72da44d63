"""The state of a stream's channels, and one step of it."""

from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.changes import most_changes
from gpu_detect.detection.adaptive.fit import WORK
from gpu_detect.detection.adaptive.noise import NOISE
from gpu_detect.detection.adaptive.plan import FAMILIES, WIDEST_DEFAULT, make_plan
from gpu_detect.detection.adaptive.series import PADDING, PROBE, PROBES, ROWS
from gpu_detect.detection.events import EVENT, joined
from gpu_detect.detection.online import memory
from gpu_detect.detection.online.advance import STRIDE, advance
from gpu_detect.detection.online.memory import CHANNEL, LAG, TAIL, WARM_UP, History
from gpu_detect.kernels import backends
from gpu_detect.kernels import contract as c
from gpu_detect.kernels.contract import BLOCK, Bank, Units
from gpu_detect.kernels.scratch import per_thread, scratch
from gpu_detect.settings import StreamSettings

# An epoch is this many of the widest windows. The history holds half an epoch to one and a half.
WINDOWS_PER_EPOCH = 16
NO_FILTERS = Bank(np.empty(0, np.int32), np.empty((0, c.TAPS - 1), np.float32), np.empty(0, "f4"))


class Channels:
    def __init__(self, settings: StreamSettings, count: int, rounding: float) -> None:
        self.backend = backends.load(settings.backend)
        self.plan, self.bank = make_plan(settings, settings.horizon)
        widest = max(WIDEST_DEFAULT, *settings.window or [0])
        self.epoch = WINDOWS_PER_EPOCH << (widest - 1).bit_length()
        self.state, self.noise = np.zeros(count, CHANNEL), np.zeros(count, NOISE)
        self.state["tail"], self.state["scale"], self.state["next_survey"] = np.nan, 1, WARM_UP
        self.noise["rounding"] = rounding
        self.history = memory.empty_history(count)

    @property
    def awaited(self) -> int:
        """The fewest further samples with which any channel could decide anything."""
        ready = np.maximum(self.state["stored"] + BLOCK, WARM_UP) + LAG
        return int((ready - self.state["received"]).min())

    def advance(self, pieces: list[np.ndarray], ending: bool) -> np.ndarray:
        """Take in (channels, samples) pieces, and return the events that fall due."""
        raw = scratch("raw", (len(self.state), TAIL + sum(p.shape[1] for p in pieces)), np.float64)
        np.concatenate([self.state["tail"], *pieces], axis=1, out=raw, casting="unsafe")
        self._choose_scales(raw, ending)
        units = Units(np.zeros(len(raw), np.int64), np.ascontiguousarray(self.state["scale"]))
        swept = self.backend.sweep(raw, units, NO_FILTERS)
        if swept.state[0, 0] == c.ABSENT:  # on a GPU; the history is kept on the host
            swept.state[:] = c.WANTED
            swept.load()

        new = raw.shape[1]
        stored, gaps, changes = (max(self.state[n].tolist()) for n in ("stored", "gaps", "changes"))
        positions, gaps = (
            min(stored + new, self.epoch + self.epoch // 2),
            gaps + min(len(swept.gaps), new) + 1,
        )
        # A wide window's turn may find changes as far back as it reaches.
        fresh = most_changes(min(new + self.epoch // 4, positions + new))
        changes = min(changes + fresh, most_changes(positions))
        self.history = memory.with_room(self.history, memory.in_use(positions, gaps, changes))
        events = scratch("events", (len(raw) * fresh,), EVENT)
        count = advance(
            raw,
            (swept.count, swept.samples, swept.means, swept.roughness),
            (self.state, self.noise),
            tuple(self.history),
            (self.plan, *self.bank),
            (events, *_buffers(self.epoch)),
            self.epoch,
            ending,
        )
        return joined([events[:count]])

    def _choose_scales(self, raw: np.ndarray, ending: bool) -> None:
        """Fix a channel's units by its first samples, once they have all come."""
        for n in (self.state["stored"] == 0).nonzero()[0]:
            first = raw[n, np.isfinite(raw[n]).nonzero()[0][:WARM_UP]]
            if len(first) >= (1 if ending else WARM_UP):
                self.state["scale"][n] = c.choose_units(first[None]).scale[0]

    def arrays(self) -> dict[str, np.ndarray]:
        """The whole state by name, with no unused room."""
        arrays = {"state": self.state, "noise": self.noise}
        used = memory.in_use(self.state["stored"], self.state["gaps"], self.state["changes"])
        for name, array, sizes in zip(History._fields, self.history, used, strict=True):
            arrays[name] = array[:, : sizes.max()].copy()
            arrays[name][np.arange(sizes.max()) >= sizes[:, None]] = 0
        return arrays

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Take back `arrays`. Raises ValueError if they are not such a state."""
        for name, own in self.arrays().items():
            saved = arrays[name]
            same_rows = (saved.ndim, len(saved), saved.shape[2:]) == (
                own.ndim,
                len(own),
                own.shape[2:],
            )
            if saved.dtype != own.dtype or not same_rows:
                raise ValueError(f"its {name} has another form")
        self.state[:], self.noise[:] = arrays["state"], arrays["noise"]
        self.history = History(*(np.array(arrays[name], order="C") for name in History._fields))


@per_thread
def _buffers(epoch: int) -> tuple[Any, ...]:
    # A filter can peak at every second output, on each level of its pyramid.
    most_peaks = FAMILIES * (STRIDE + epoch // BLOCK)
    return (
        np.zeros(1, WORK),
        np.empty(0, np.uint8),
        np.empty((ROWS, max(2 * epoch // BLOCK, PROBES * PROBE) + 2 * PADDING), np.float32),
        np.empty(2 * most_peaks, np.int64),
        np.empty((2, 2 * most_peaks), np.int64),
        np.empty(4 * STRIDE, np.float32),
        np.empty((2, c.CELL + BLOCK), np.float32),
        np.empty(2 * most_peaks, c.CANDIDATE),
        np.empty(c.LEVELS * FAMILIES, np.float32),
    )
