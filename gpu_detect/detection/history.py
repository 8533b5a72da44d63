"""What a stream remembers of one channel, and when the detector looks at it.

A *position* counts the channel's present samples. Every look is at a position that the samples
before it fix, and sees only those, so how they were cut into blocks changes nothing.
"""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpu_detect.kernels.constants import SHORTEST_SIGNAL
from gpu_detect.kernels.contract import EVENT, SCOUT
from gpu_detect.kernels.cpu.passes import scout
from gpu_detect.kernels.records import CELL
from gpu_detect.settings import NARROWEST_IN_STREAM

# Until this many samples have come, the noise is not known well enough to report anything.
WARM_UP = 288
# A look reads this many of the window that prompted it, to learn the noise, and at least
# FEWEST_READ.
WINDOWS_READ, FEWEST_READ = 16, 4096

Finder = Callable[[np.ndarray, np.ndarray | None], np.ndarray]
# The fields of an EVENT, in order. A look finds so few that NumPy would only slow it down.
Event = dict[str, Any]


class Schedule(NamedTuple):
    """The same for all channels."""

    find: Finder  # from samples, and their times if any are missing, to EVENT rows
    widest: int  # window
    fewest_read: int
    min_length: int
    spread: bool

    @property
    def kept(self) -> int:
        return max(WINDOWS_READ * self.widest, self.fewest_read)

    @property
    def scout_levels(self) -> int:
        return (self.widest // 16).bit_length()

    def next_sweep(self, position: int) -> int:
        """The whole history is searched each time it doubles, and then before any of it is gone."""
        return min(
            1 << max(position, WARM_UP).bit_length(), (position + self.kept * 7 // 8) // CELL * CELL
        )


@dataclass
class History:
    levels: np.ndarray  # the scout's
    sweep: int  # the position of the next
    count: int = 0  # of the positions so far
    settled: int = 0  # nothing before this position is reported any more
    # The latest, and room. They are float32, which is quicker, until a block of another type comes.
    samples: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    used: int = 0
    # Rows of a position and its index, for the first position and each one after a gap.
    clock: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    # Sorted rows of the position that is due, the window, and the position of the alarm or else 0.
    looks: list[tuple[int, int, int]] = field(default_factory=list)
    # Rows of a reported change's position, and how far off a later look might place it.
    reported: list[tuple[int, int]] = field(default_factory=list)

    @classmethod
    def empty(cls, schedule: Schedule) -> "History":
        return cls(np.zeros(schedule.scout_levels, SCOUT), schedule.next_sweep(0))

    def advance(self, block: np.ndarray, index: int, schedule: Schedule) -> list[Event]:
        """Take in samples that start at `index`, and return the events that fall due."""
        self.store(block, index, schedule)
        found = []
        while (due := self._next_look()) <= self.count:
            widest = 0
            while self.looks and self.looks[0][0] == due:
                _, window, alarm = self.looks.pop(0)
                widest = widest if self._explains(alarm, window) else max(widest, window)
            if due == self.sweep:
                widest, self.sweep = schedule.kept, schedule.next_sweep(due)
            if widest:
                found += self._look(due, widest, schedule, ending=False)
        return found

    def finish(self, schedule: Schedule) -> list[Event]:
        enough = self.count >= SHORTEST_SIGNAL
        return self._look(self.count, schedule.kept, schedule, ending=True) if enough else []

    def store(self, block: np.ndarray, index: int, schedule: Schedule) -> None:
        """Keep the present samples, and have the scout read them."""
        present = np.isfinite(block)
        if not present.all():
            block, indices = block[present], index + np.flatnonzero(present)
            after_gap = np.flatnonzero(np.diff(indices, prepend=self._next_index() - 1) != 1)
            self._note_gaps(self.count + after_gap, indices[after_gap])
        elif len(block) and index != self._next_index():
            self._note_gaps([self.count], [index])
        if not len(block):
            return
        if self.samples.dtype == np.float32 != block.dtype:
            self.samples = self.samples[: self.used].astype(np.float64)
        if self.used + len(block) > len(self.samples):
            self._make_room(len(block), schedule.kept)
        self.samples[self.used : self.used + len(block)] = block
        begun = self.count % CELL  # the scout reads only whole cells
        first = self.used - begun
        new = self.samples[first : self.used + len(block)]
        if schedule.spread:
            new = np.abs(np.diff(new.astype(np.float64), prepend=self.samples[max(first - 1, 0)]))
        for alarm, window in scout(self.levels, new, self.count - begun).tolist():
            window = max(window, NARROWEST_IN_STREAM)
            self._plan_look(alarm + window // 2 + schedule.min_length, window, alarm)
        self.count, self.used = self.count + len(block), self.used + len(block)

    def index_of(self, positions: Any) -> Any:
        """Of one position, or of an array of them."""
        if len(self.clock) == 1:  # the usual case, and far quicker
            return positions + (self.clock.item(1) - self.clock.item(0))
        start, index = self.clock[self.clock[:, 0].searchsorted(positions, "right") - 1].T
        return index + positions - start

    def _next_look(self) -> int:
        return min(self.sweep, self.looks[0][0]) if self.looks else self.sweep

    def _next_index(self) -> int:
        """That of the next position, unless there is a gap."""
        return self.index_of(self.count) if self.count else -1

    def _note_gaps(self, positions: ArrayLike, indices: ArrayLike) -> None:
        self.clock = np.concatenate([self.clock, np.column_stack([positions, indices])])

    def _make_room(self, more: int, kept: int) -> None:
        recent = self.samples[max(self.used - kept, 0) : self.used]
        self.used, size = len(recent), len(recent) + more
        if size + len(recent) // 4 > len(self.samples):
            self.samples = np.empty(size + len(recent) // 2, recent.dtype)
        self.samples[: self.used] = recent
        first = self.count - self.used
        self.clock = self.clock[max(self.clock[:, 0].searchsorted(first, "right") - 1, 0) :]
        self.reported = [change for change in self.reported if sum(change) >= first]

    def _plan_look(self, position: int, window: int, alarm: int = 0) -> None:
        """Looks are taken at the ends of cells, so that close alarms share one."""
        look = max(-(-position // CELL) * CELL, WARM_UP), window, alarm
        if look not in self.looks:
            insort(self.looks, look)

    def _explains(self, alarm: int, window: int) -> bool:
        return any(alarm - window <= at <= alarm for at, _ in self.reported)

    def _look(self, now: int, window: int, schedule: Schedule, ending: bool) -> list[Event]:
        """Run the detector on the samples before `now`, and return what is new and ripe."""
        read = min(max(WINDOWS_READ * window, schedule.fewest_read), schedule.kept, now)
        first, offset = now - read, self.used - self.count
        is_whole = self.index_of(now - 1) - self.index_of(first) == read - 1
        times = None if is_whole else self.index_of(np.arange(first, now))
        events = schedule.find(self.samples[first + offset : now + offset], times)
        # An alarm speaks only for recent samples, and a sweep for those since shortly before the
        # last.
        oldest = max(now - min(4 * window, schedule.kept * 15 // 16), self.settled)
        new = []
        for row in sorted(events.tolist()):
            event = dict(zip(EVENT.names or (), row, strict=True))
            at, own = first + event["index"], event["window"]
            leeway = event["index_high"] - event["index_low"]
            leeway = min(2 * leeway, own) + max(schedule.min_length - 1, 0)
            if at < oldest or any(
                abs(at - other) <= max(leeway, far) for other, far in self.reported
            ):
                continue
            # What follows may yet show a change to be a spike, or part of a slow step.
            ripe = at + max(own // 2, CELL) + schedule.min_length
            if now < ripe and not ending:
                self._plan_look(ripe, max(own, NARROWEST_IN_STREAM, ripe - at))
                continue
            self.reported.append((at, leeway))
            while own < NARROWEST_IN_STREAM or 2 * own < now - at:
                own *= 2
            new.append(self._dated(event, first, own))
        return new

    def _dated(self, event: Event, first: int, window: int) -> Event:
        """With indices for positions. An interval takes in a gap just before it."""
        return event | {
            "index": self.index_of(first + event["index"]),
            "index_low": self.index_of(first + event["index_low"] - 1) + 1,
            "index_high": self.index_of(first + event["index_high"]),
            "window": window,
        }
