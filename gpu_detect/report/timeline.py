"""The horizontal axis of every picture. It counts samples, and is labelled with their times."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.ticker import MaxNLocator

from gpu_detect.errors import InputError
from gpu_detect.report.labels import time_labels
from gpu_detect.sources.selection import select_samples
from gpu_detect.sources.times import LEAST_HOLE, LEAST_UNEVEN_HOLE, Times

TICKS = 7
PIXELS = 2000  # a tick is placed to within this share of the axis
SECOND = pd.Timedelta(1, "s")
FEWEST_SECONDS = 10  # on an axis whose ticks follow the calendar


class Timeline:
    """`at` and `elapsed` are as `Times.at` and `Times.ticks`, and count from the first sample."""

    def __init__(
        self,
        samples: range,
        at: Callable[[np.ndarray], pd.Index] | None = None,
        elapsed: Callable[[int, int], np.ndarray | None] = lambda *_: None,
    ) -> None:
        self.samples, self._at, self._elapsed, self.has_times = samples, at, elapsed, bool(at)
        self.ticks = lru_cache(16)(self._ticks)  # which may decode chunks of times

    def times(self, index: Any) -> pd.Index:
        """The indices themselves, where there are no times."""
        index = np.clip(index, self.samples[0], self.samples[-1])
        return self._at(index - self.samples.start) if self._at else pd.Index(index, name="index")

    def labels(self, index: Any) -> list[str]:
        return self._labels(self.times(index))

    def _labels(self, times: pd.Index) -> list[str]:
        return time_labels(times) if self.has_times else [f"{index:,.0f}" for index in times]

    def span(self) -> str | None:
        if not self.has_times:
            return None
        times = self.times([self.samples[0], self.samples[-1]])
        zone = getattr(times, "tz", None)
        return " to ".join(time_labels(times)) + (f" ({zone})" if zone else "")

    def elapsed(self, start: int, stop: int) -> np.ndarray | None:
        """Each sample's time in sampling intervals, or None if they are evenly spaced."""
        return self._elapsed(start - self.samples.start, stop - self.samples.start)

    def holes(self, start: int, stop: int) -> np.ndarray:
        """The samples that come first after absent records."""
        if (elapsed := self.elapsed(start, stop)) is None:
            return np.empty(0, np.int64)
        steps = np.diff(elapsed)
        least = LEAST_UNEVEN_HOLE * np.median(steps) if (steps % 1).any() else LEAST_HOLE
        return start + 1 + np.flatnonzero(steps >= least)

    def index_at(self, text: str, is_last: bool = False) -> int:
        """The first sample at or after a time, or the end if there is none.

        With `is_last`, the first after all that the text covers: `2024-03` covers that month.
        """
        if not self.has_times:
            raise InputError(f"the signal has no times to find {text!r} in. Give a whole index")
        times, bound = Times(self.samples.stop, None, self.times), text
        first, last = self.times([self.samples[0], self.samples[-1]])
        try:
            if is_last and isinstance(first, pd.Timestamp) and pd.Timestamp(text).tz is None:
                bound = str((pd.Period(text) + 1).start_time)
            elif is_last and isinstance(first, int | float | np.number):
                bound = str(np.nextafter(float(text), np.inf))
            with suppress(InputError):  # after the last sample
                return select_samples(times.length, times, bound, None).start
            return select_samples(times.length, times, None, bound).stop
        except ValueError:
            raise InputError(
                f"{text!r} cannot be found among the times, which run from {first} to {last}. "
                "Give a time like those"
            ) from None

    def _ticks(self, start: int, stop: int) -> list[tuple[float, str]]:
        """The places and labels of round times, or failing that, of round indices."""
        ends = np.array([start, stop - 1])
        if self.has_times and stop - start > TICKS:
            with suppress(ValueError, OverflowError, TypeError):  # times of no usual kind
                if len(ticks := self._round_times(ends)) > 1:
                    return ticks
        index = np.unique(_round_numbers(start, stop - 1, integer=True).astype(np.int64))
        return list(zip(index.tolist(), self.labels(index), strict=True))

    def _round_times(self, known: np.ndarray) -> list[tuple[float, str]]:
        (first, last), width = self.times(known), known[1] - known[0]
        if not first < last:
            return []
        ticks = _round_dates(first, last) if isinstance(first, pd.Timestamp) else None
        ticks = pd.Index(_round_numbers(float(first), float(last))) if ticks is None else ticks

        def elapsed(times: pd.Index) -> np.ndarray:
            return np.asarray((times - first) / (SECOND if times.dtype.kind == "M" else 1), float)

        # Times need not be evenly spaced, so each tick is found by interpolation and bisection.
        wanted = elapsed(ticks)
        while True:
            scale = elapsed(self.times(known))
            if not (np.diff(scale) >= 0).all():
                return []
            places = np.interp(wanted, scale, known)
            after = scale.searchsorted(wanted).clip(1, len(known) - 1)
            low, high = known[after - 1], known[after]
            if (high - low <= max(1, width // PIXELS)).all():
                break
            guess = places.astype(np.int64)
            guesses = np.r_[guess - 1, guess, guess + 1, (low + high) // 2]
            known = np.union1d(known, guesses.clip(known[0], known[-1]))
        # Of the ticks that fall together in a hole, the last is kept.
        is_clear = np.diff(places, append=np.inf) > width / (2 * TICKS)
        return list(zip(places[is_clear].tolist(), self._labels(ticks[is_clear]), strict=True))


def _round_numbers(first: float, last: float, integer: bool = False) -> np.ndarray:
    locator = MaxNLocator(TICKS, steps=[1, 2, 5, 10], integer=integer)
    ticks = np.asarray(locator.tick_values(first, last))
    return ticks[(ticks >= first) & (ticks <= last)]


def _round_dates(first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    if last - first < FEWEST_SECONDS * SECOND:  # matplotlib's dates are too coarse for these
        second = first - pd.Timedelta(first.microsecond * 1000 + first.nanosecond, "ns")
        offsets = _round_numbers((first - second).value, (last - second).value, integer=True)
        return second + pd.to_timedelta(offsets.round(), "ns")
    ends = [time.to_pydatetime(warn=False) for time in (first, last)]
    places = AutoDateLocator(first.tz, minticks=3, maxticks=TICKS + 2).tick_values(*ends)
    ticks = pd.DatetimeIndex(num2date(places)).round("s").tz_convert(first.tz)
    return ticks[(ticks >= first) & (ticks <= last)]
