"""What a watch needs from its input, and what every input shares."""

import re
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from gpu_detect.sources.times import NOT_A_TIME, UNEVEN, Sampling, Times

# The first rows, which settle how the input is read. A stream reports nothing this early.
OPENING = 256
NAP = 0.05  # seconds: how soon a waiting feed notices that it should stop


class Block(NamedTuple):
    first: int  # the `index` of its first row
    values: np.ndarray  # (channels, rows), NaN where missing
    steps: np.ndarray  # sampling intervals from the row before to each row
    times: np.ndarray | None = None  # as numbers, if the feed cannot look them up later
    sensor: str | None = None  # in a long table, each has its own rows and its own stream
    ends_batch: bool = True  # only then does the feed's state say where the input has got to


class Feed(Protocol):
    def blocks(self) -> Iterator[Block]:
        """The samples as they arrive, until the input ends or the `Ending` comes."""

    def rest(self) -> Iterator[Block]:
        """Samples that were held back, and which a restarted feed gives again."""

    def table(self, events: np.ndarray, times: np.ndarray | None) -> pd.DataFrame:
        """The public table for EVENT rows, whose blocks gave these times."""

    def state(self) -> dict[str, Any]:
        """JSON from which a new feed carries on after the last block given."""


class Ending:
    """When to stop waiting: on request, or after `idle` seconds with nothing new."""

    def __init__(self, idle: float | None) -> None:
        self.idle, self.is_requested = idle, False
        self.note_activity()

    def note_activity(self) -> None:
        self._active = time.monotonic()

    @property
    def has_come(self) -> bool:
        is_idle = self.idle is not None and time.monotonic() - self._active >= self.idle
        return self.is_requested or is_idle


class Notes:
    """Tells each kind of note once, though every batch may raise it again about another line."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, set[str]()

    def __call__(self, *notes: str) -> None:
        for note in notes:
            kind = re.sub(r"^.* in column | \(and .* cells\)|(?<![\w'])\d[\d,]*", "", note)
            if kind not in self._told:
                self._told.add(kind)
                self._tell(note)


def has_time(times: np.ndarray) -> np.ndarray:
    return times > NOT_A_TIME  # which NaN is not


def sampling_of(times: np.ndarray) -> Sampling:
    """A stream has no times, so uneven ones do less for a watch than for a scan."""
    sampling = _as_times(times).sampling
    uneven = (
        f"{UNEVEN}. A watch takes the samples as evenly spaced, except that a pause of "
        f"{sampling.least_hole:g} usual steps or more is a gap. Slopes are per sample"
    )
    return sampling._replace(notes=[uneven if n.startswith(UNEVEN) else n for n in sampling.notes])


def steps_between(times: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The intervals from each time to the next: 1, unless records are absent."""
    stretch = _as_times(times)
    stretch.sampling = sampling
    ticks = stretch.ticks(0, len(times))
    steps = np.ones(len(times) - 1) if ticks is None else np.diff(ticks)
    return np.where(steps >= sampling.least_hole, np.rint(steps), 1).astype(np.int64)


def _as_times(times: np.ndarray) -> Times:
    return Times(len(times), lambda start, stop: times[start:stop], pd.Index)
