"""Events that were printed early, because a watch stopped, and that its restart will find again."""

from typing import Any, NamedTuple

import numpy as np

# With more samples after it, a change may be placed this share of its window away.
DRIFT = 0.25


class Printed(NamedTuple):
    channel: int
    order: int
    rises: bool
    place: int
    low: int
    high: int
    window: int

    @classmethod
    def of(cls, event: np.void) -> "Printed":
        where = (int(event[name]) for name in ("index", "index_low", "index_high", "window"))
        return cls(int(event["channel"]), int(event["order"]), bool(event["size"] > 0), *where)

    def is_like(self, other: "Printed") -> bool:
        is_near = abs(self.place - other.place) <= DRIFT * min(self.window, other.window)
        overlaps = self.low <= other.high and other.low <= self.high
        return self[:3] == other[:3] and (is_near or overlaps)


class Early:
    def __init__(self, saved: list[list[Any]]) -> None:
        self.printed = [Printed(*entry) for entry in saved]

    def without_repeats(self, events: np.ndarray, is_final: bool) -> np.ndarray:
        """The events that are new. Unless they are final, a later restart must know them too."""
        unmatched, is_new = list(self.printed), np.ones(len(events), bool)
        for number, found in enumerate(map(Printed.of, events if unmatched else ())):
            if like := [(abs(p.place - found.place), p) for p in unmatched if p.is_like(found)]:
                unmatched.remove(min(like)[1])
                is_new[number] = False
        self.printed = unmatched if is_final else [*self.printed, *map(Printed.of, events[is_new])]
        return events[is_new]

    def forget_before(self, place: int) -> None:
        self.printed = [entry for entry in self.printed if entry.place >= place]
