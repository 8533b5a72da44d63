"""The cycles that the detector found unasked, and the notes that name them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpu_detect.algebra.durations import about

CYCLE = np.dtype([("channel", "i8"), ("tile", "i8"), ("period", "f8")])
DIGITS = 4
# Periods within this ratio are those of one cycle.
ALIKE = 1.015
MOST_NOTES, NAMES_SHOWN = 5, 5
_OPENING, _OTHERS = "a cycle of ", "cycles of other periods"


def cycle_rows(periods: np.ndarray, first_tile: int) -> np.ndarray:
    """CYCLE rows for periods shaped (channels, tiles, some), in which zero stands for none."""
    channels, tiles, _ = places = np.nonzero(periods)
    found = periods[places].astype(np.float64)
    scale = 10 ** (DIGITS - 1 - np.floor(np.log10(found)))
    rows = np.empty(len(found), CYCLE)
    rows["channel"], rows["tile"] = channels, first_tile + tiles
    rows["period"] = np.rint(found * scale) / scale
    return rows


def distinct(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """Each period of each channel once, sorted by period, however the work was divided."""
    rows = np.concatenate([np.empty(0, CYCLE), *pieces])
    rows = rows.take(np.lexsort([rows["channel"], rows["period"]]))
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (np.diff(rows["channel"]) != 0) | (np.diff(rows["period"]) != 0)
    return rows.compress(is_new)


class Cycles:
    """The commonest periods among some CYCLE rows, and the channels that have each."""

    def __init__(self, pieces: Iterable[np.ndarray]) -> None:
        rows = distinct(pieces)
        self.channels: dict[float, np.ndarray] = {}  # by period
        while len(rows) and len(self.channels) < MOST_NOTES:
            # The band of periods that holds the most rows.
            periods = rows["period"]
            stops = periods.searchsorted(periods * ALIKE, "right")
            first = int(np.argmax(stops - np.arange(len(rows))))
            period = float(periods[(first + stops[first] - 1) // 2])
            is_alike = (periods >= period / ALIKE) & (periods <= period * ALIKE)
            self.channels[period], rows = rows["channel"][is_alike], rows[~is_alike]
        self.others = rows

    def notes(
        self, interval: float | None, names: Callable[[np.ndarray], list[Any]], count: int
    ) -> list[str]:
        """For `count` channels, whose samples are `interval` seconds apart."""

        def where(channels: np.ndarray) -> str:
            channels = np.unique(channels)
            if len(channels) == count:
                return "" if count == 1 else f" from all {count:,} channels"
            shown = ", ".join(map(str, names(channels[:NAMES_SHOWN])))
            if len(channels) > NAMES_SHOWN:
                return f" from {len(channels):,} of {count:,} channels, starting with {shown}"
            return f" from {'channel' if len(channels) == 1 else 'channels'} {shown}"

        notes = []
        for period, channels in self.channels.items():
            duration = f" ({about(period * interval)})" if interval else ""
            length = f"{period:,.10g} samples{duration}"
            notes.append(f"{_OPENING}{length} was found and subtracted{where(channels)}")
        if len(self.others):
            span = " to ".join(f"{end:,.10g}" for end in np.unique(self.others["period"][[0, -1]]))
            channels = self.others["channel"]
            notes.append(f"{_OTHERS} ({span} samples) were found and subtracted{where(channels)}")
        return notes


def names_a_cycle(note: str) -> bool:
    """Such a note tells what was found, and is no cause for a warning."""
    return note.startswith((_OPENING, _OTHERS))
