"""Which row, and what time, lies at each recent place in a stream.

A stream counts absent records too, so its indices run ahead of the rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_detect.live.feed import Block

PAGE = 4096  # rows


@dataclass
class Page:
    first: int  # row
    places: np.ndarray  # of its rows in the stream
    times: np.ndarray | None
    present: np.ndarray  # how many samples of each channel it has


class Ledger:
    def __init__(self, reach: int, saved: list[dict[str, Any]]) -> None:
        """No event lies more than `reach` of its channel's present samples back."""
        self.reach = reach
        self.pages = [
            Page(page["first"], *(_array(page[name]) for name in ("places", "times", "present")))
            for page in saved
        ]

    def state(self) -> list[dict[str, Any]]:
        return [{k: np.asarray(v).tolist() for k, v in vars(page).items()} for page in self.pages]

    def add(self, block: Block, places: np.ndarray) -> None:
        self._forget()
        for start in range(0, len(places), PAGE):
            rows = slice(start, start + PAGE)
            times = None if block.times is None else block.times[rows].copy()
            present = np.isfinite(block.values[:, rows]).sum(axis=1)
            last = self.pages[-1] if self.pages else None
            if last is None or len(last.places) >= PAGE:
                self.pages.append(Page(block.first + start, places[rows].copy(), times, present))
                continue
            last.places, last.present = np.append(last.places, places[rows]), last.present + present
            if last.times is not None and times is not None:
                last.times = np.append(last.times, times)

    def _forget(self) -> None:
        """A channel that has fallen silent keeps its last pages, and only those."""
        kept, later = self.pages[-1:], sum(page.present for page in self.pages[-1:])
        for page in self.pages[-2::-1]:
            if ((page.present > 0) & (later < self.reach)).any():
                kept.append(page)
            later = later + page.present
        self.pages = kept[::-1]

    def look_up(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """EVENT rows with rows for places, and their times. A hole belongs to the row after it."""
        places = np.concatenate([page.places for page in self.pages])
        rows = np.concatenate([page.first + np.arange(len(page.places)) for page in self.pages])
        events = events.copy()
        for column in ("index_low", "index_high", "index"):
            found = places.searchsorted(events[column]).clip(max=len(places) - 1)
            events[column] = rows[found]
        times = [page.times for page in self.pages if page.times is not None]
        return events, np.concatenate(times)[found] if times else None


def _array(saved: list[Any] | None) -> Any:
    return None if saved is None else np.array(saved)
