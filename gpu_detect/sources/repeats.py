"""Samples whose time has been recorded already, as after an append that overlapped."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError

# A time is looked for among this many before it, so that no read depends on distant ones.
REACH = 1 << 18
NOT_A_TIME = -(2**63)  # as NumPy holds it, and as xarray stores it among integers
NONE = np.empty(0, np.int64)


class Repeats:
    """`read` and `at` are those of `Times`. `sign` is that of the usual step."""

    def __init__(
        self,
        length: int,
        read: Callable[[int, int], np.ndarray],
        at: Callable[[np.ndarray], pd.Index],
        sign: float,
    ) -> None:
        self.length, self.read, self.at = length, read, at
        self.advances = np.greater if sign > 0 else np.less
        self._is_orderly: dict[int, bool] = {}
        self._found: dict[int, np.ndarray] = {}

    def between(self, start: int, stop: int) -> np.ndarray:
        """The indices of the repeats in a range."""
        found = [NONE]
        for block in range(start // REACH, -(-stop // REACH)):
            with suppress(InputError):  # a scan lists unreadable times when it asks for ticks
                if block not in self._found:
                    self._found[block] = self._find(block)
                found.append(self._found[block])
        indices = np.concatenate(found)
        return indices[(start <= indices) & (indices < stop)]

    def _find(self, block: int) -> np.ndarray:
        if all(map(self._only_advances, range(max(0, block - 1), block + 1))):
            return NONE
        first = max(0, block - 1) * REACH
        times = self.read(first, min(self.length, (block + 1) * REACH))
        order = np.argsort(times, kind="stable")
        earlier, later = order[:-1], order[1:]
        is_repeat = (times[earlier] == times[later]) & (later - earlier <= REACH)
        # A clock that stands still, or times that were never written, belong to new readings.
        is_repeat &= (later - earlier > 1) | (later < 2) | (times[later] != times[later - 2])
        if times.dtype.kind == "i":
            is_repeat &= times[later] != NOT_A_TIME
        found = first + np.sort(later[is_repeat])
        runs = np.split(found, np.flatnonzero(np.diff(found) > 1) + 1)
        found = np.concatenate([NONE, *(run for run in runs if not self._ends_summer_time(run))])
        return found[found >= block * REACH]

    def _only_advances(self, block: int) -> bool:
        if block not in self._is_orderly:
            times = self.read(max(0, block * REACH - 1), min(self.length, (block + 1) * REACH))
            self._is_orderly[block] = bool(self.advances(times[1:], times[:-1]).all())
        return self._is_orderly[block]

    def _ends_summer_time(self, run: np.ndarray) -> bool:
        """A local clock goes over an hour again, early on a Sunday, and those are new readings."""
        if not len(run) or run[-1] + 1 == self.length:
            return False
        times = self.at(np.array([run[0], run[-1] + 1]))
        if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
            return False
        first, after = times
        is_then = first.month in (4, 10, 11) and first.day_name() == "Sunday" and first.hour <= 3
        return is_then and after - first == pd.Timedelta(hours=1)
