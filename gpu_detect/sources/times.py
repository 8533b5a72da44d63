"""A time coordinate: the times of events, and how far apart the samples are."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.algebra.durations import SECONDS, about
from gpu_detect.sources.repeats import NOT_A_TIME, REACH, Repeats

# The sampling is judged from the whole of a short coordinate, and from stretches of a long one.
STRETCHES, STRETCH = 16, 1 << 14
# Times keep to a grid if they drift from it by under an interval in this many steps...
BLOCK = 256
# ...in all but this share of such blocks. It is also the share of steps that may be out of order.
ODD_SHARE = 0.05
# On a grid, a step this near to a whole number of intervals is that number, however good the clock.
LEAST_JITTER = 0.1
# Over a hole this long, the error in the interval outweighs the jitter.
LONG_HOLE = 16
# A step of this many intervals or more has records absent. Uneven steps get more latitude.
LEAST_HOLE, LEAST_UNEVEN_HOLE = 1.5, 4.0
# Steps are multiples of the first and at most the second, so that their sums are exact, and events
# do not depend on the sample that ticks are counted from.
FINEST_STEP, LONGEST_HOLE = 2.0**-20, 1 << 28
# Every channel asks for the same ranges, so their odd steps are kept, up to this many numbers.
MOST_KEPT = 1 << 21
MOST_SEARCHED = 1 << 22  # stored times that are searched for repeats at once, to tell of them
CACHED_STEPS = 1 << 15  # fit in the processor's cache
UNEVEN = "the sampling is uneven"
DISORDERED = "some times are missing, repeated or out of order"


class Sampling(NamedTuple):
    interval: float  # the usual step: negative if time runs backward, and zero if there is none
    jitter: float  # the share of an interval by which a step may miss the grid; zero if uneven
    notes: list[str]

    @property
    def least_hole(self) -> float:
        return LEAST_HOLE if self.jitter else LEAST_UNEVEN_HOLE


class Times:
    """`read(start, stop)` gives times as numbers or NumPy times, and `at(indices)` as shown.

    `unit` is the seconds in one of those numbers, if that is known.
    """

    def __init__(
        self,
        length: int,
        read: Callable[[int, int], np.ndarray] | None,
        at: Callable[[np.ndarray], pd.Index],
        unit: float | None = None,
    ) -> None:
        self.length, self.read, self.at, self.unit = length, read, at, unit
        self._odd: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        self._kept = 0
        self.repeats: Repeats | None = None

    @classmethod
    def of(cls, index: pd.Index, units: Any = None) -> "Times":
        """`units` is the attribute that says what plain numbers count."""
        values, unit = _countable(index)
        read = None if values is None else lambda start, stop: values[start:stop]
        return cls(len(index), read, index.take, unit or seconds_in(units))

    @property
    def interval(self) -> float | None:
        """The usual sampling interval in seconds, if the times tell it."""
        return abs(self.sampling.interval) * (self.unit or 0) or None

    def skip_repeats(self, is_in_memory: bool = False) -> None:
        """Let repeated records take no time. `without_repeats` then makes them missing."""
        interval, _, notes = self.sampling
        is_judged = self.length <= STRETCHES * STRETCH
        is_disordered = any(note.startswith(DISORDERED) for note in notes)
        if not interval or self.read is None or (is_judged and not is_disordered):
            return
        repeats = Repeats(self.length, self.read, self.at, interval)
        judged = self.length if is_in_memory or self.length <= MOST_SEARCHED else REACH
        count = len(repeats.between(0, judged))
        # Where most times repeat, these are the records of several sensors, and not of one again.
        if 2 * count > judged or (not count and judged == self.length):
            return
        self.repeats = repeats
        if count or is_disordered:
            note = (
                f"{DISORDERED}. Of the samples that share a time, only the first was scanned. "
                "Any other was taken as one interval after the one before it"
            )
            others = [other for other in notes if not other.startswith(DISORDERED)]
            self.sampling = self.sampling._replace(notes=[*others, note])

    def ticks(self, start: int, stop: int) -> np.ndarray | None:
        """Each sample's time in intervals from the first, or None if that is its index."""
        if (odd := self._odd.get((start, stop))) is None:
            odd = self._odd_steps(start, stop)
            self._kept += 2 * len(odd[0]) + 32
            if self._kept > MOST_KEPT:
                self._odd, self._kept = {}, 2 * len(odd[0])
            self._odd[start, stop] = odd
        samples, lengths = odd
        if not len(samples):
            return None
        steps = np.ones(stop - start)
        steps[0], steps[samples] = 0, lengths
        return steps.cumsum(out=steps)

    def _odd_steps(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The samples that are not one interval after the one before, and how many they are."""
        if not self.sampling.interval or self.read is None:
            return np.empty(0, np.int64), np.empty(0)
        if self.repeats and len(repeated := self.repeats.between(start, stop)):
            return self._steps_around(self.repeats, start, stop, repeated)
        return self._odd_steps_in(self.read(start, stop))

    def _steps_around(
        self, repeats: Repeats, start: int, stop: int, repeated: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each step leads from the last sample that is no repeat, which may lie before `start`."""
        first = max(0, start - REACH) if repeated[0] == start else start
        kept = np.delete(np.arange(first, stop), repeats.between(first, stop) - first)
        after, lengths = self._odd_steps_in(repeats.read(first, stop)[kept - first])
        samples = np.append(kept[after], repeated) - start
        return samples[samples > 0], np.append(lengths, 0 * repeated)[samples > 0]

    def _odd_steps_in(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        interval, jitter, _ = self.sampling
        odd = [(np.empty(0, np.int64), np.empty(0))]
        low, high = sorted([interval * (1 - jitter), interval * (1 + jitter)])
        for first in range(0, len(values) - 1, CACHED_STEPS):
            steps = _steps(values[first : first + CACHED_STEPS + 1])
            if not low <= steps.min() <= steps.max() <= high:
                at = np.flatnonzero((steps < low) | (steps > high))
                odd.append((first + at, steps[at] / interval))
        before, lengths = map(np.concatenate, zip(*odd, strict=True))
        is_forward = (lengths > 0) & (lengths < np.inf)
        before, lengths = before[is_forward], np.minimum(lengths[is_forward], LONGEST_HOLE)
        if jitter:
            whole = np.maximum(np.rint(lengths), 1)
            on_grid = (np.abs(lengths - whole) <= jitter) | (lengths >= LONG_HOLE)
            lengths = np.where(on_grid, whole, lengths)
        return before + 1, np.maximum(np.rint(lengths / FINEST_STEP), 1) * FINEST_STEP

    @cached_property
    def sampling(self) -> Sampling:
        if self.read is None or self.length < 2:
            return Sampling(0, 0, [])
        if self.length <= STRETCHES * STRETCH:
            return _judge(_steps(self.read(0, self.length)), self.unit)
        starts = [(self.length - STRETCH) * n // (STRETCHES - 1) for n in range(STRETCHES)]
        steps = [_steps(self.read(start, start + STRETCH)) for start in starts]
        return _judge(np.concatenate(steps), self.unit)


def _steps(values: np.ndarray) -> np.ndarray:
    """The time from each sample to the next, or NaN where either time is missing."""
    if values.dtype.kind in "iumM":  # float64 cannot hold nanoseconds since 1970
        is_time = values.dtype.kind in "mM"
        counts = values.view(np.int64) if is_time else values.astype(np.int64, copy=False)
        steps = np.diff(counts)
        if counts.min(initial=0) > NOT_A_TIME:
            return steps
        return np.where(np.minimum(counts[1:], counts[:-1]) > NOT_A_TIME, steps, np.nan)
    with np.errstate(invalid="ignore"):
        return np.diff(values.astype(np.float64, copy=False))


def seconds_in(units: Any) -> float | None:
    """From an attribute such as `s` or `hours since 2000-01-01`."""
    return float(SECONDS.get(str(units).lower().partition(" since ")[0].strip(), 0)) or None


def _countable(index: pd.Index) -> tuple[np.ndarray | None, float | None]:
    """The index as numbers, if it is any kind of time or number, and their unit in seconds."""
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, _mean_period(index.dropna())
    if index.dtype.kind in "mM":
        index = pd.DatetimeIndex(index) if index.dtype.kind == "M" else pd.TimedeltaIndex(index)
        return index.asi8, seconds_in(index.unit)
    if index.dtype.kind in "iuf":
        return index.to_numpy(float, na_value=np.nan) if index.hasnans else index.to_numpy(), None
    if hasattr(index, "calendar"):  # xarray's index of a model's calendar
        return index.asi8, seconds_in("us")
    try:
        return _countable(pd.to_datetime(index, format="ISO8601", utc=True))
    except (ValueError, TypeError):
        return None, None


def _mean_period(index: pd.PeriodIndex) -> float | None:
    """In seconds. Months and years differ in length."""
    if len(index) < 2 or index[0] == index[-1]:
        return None
    try:
        span = index[-1].start_time - index[0].start_time
    except (ValueError, OverflowError):  # beyond the dates that pandas holds
        return None
    return span.total_seconds() / (index[-1].ordinal - index[0].ordinal)


def _judge(all_steps: np.ndarray, unit: float | None) -> Sampling:
    if 0 < all_steps.min() == all_steps.max() < np.inf:
        return Sampling(float(all_steps[0]), LEAST_JITTER, [])
    steps = all_steps[np.isfinite(all_steps)].astype(np.float64)
    typical = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    ratios = steps / (typical or np.inf)
    if not typical or np.mean(ratios <= 0) > ODD_SHARE:
        note = (
            "the times repeat or are out of order, so the samples were taken as evenly spaced, "
            "in their stored order"
        )
        return Sampling(0, 0, [note])
    notes = []
    if typical < 0:
        notes.append("time runs backward, and indices and the signs of sizes follow that order")
    if (ratios <= 0).any() or len(steps) < len(all_steps):
        notes.append(
            f"{DISORDERED}. Each such sample was taken as one interval after the one before it"
        )
    steps, ratios = steps[ratios > 0], ratios[ratios > 0]
    # Where most records are absent, the grid's step is not the median, but still the commonest.
    short = float(np.quantile(ratios, 0.1, method="lower"))
    is_commoner = np.sum(np.abs(ratios - short) < short / 2) > 1.1 * np.sum(
        np.abs(ratios - 1) < short / 2
    )
    for guess in [typical, typical * short] if is_commoner else [typical]:
        if grid := _fit_grid(steps, guess):
            return Sampling(*grid, notes)
    usual = about(abs(typical) * unit) if unit else f"{abs(typical):.4g}"
    notes.append(
        f"{UNEVEN}, so trends follow the true times. "
        f"Slopes and periods are in usual sampling intervals, of {usual}"
    )
    return Sampling(typical, 0, notes)


def _fit_grid(steps: np.ndarray, guess: float) -> tuple[float, float] | None:
    """The interval and jitter of a regular grid, if the times keep to one.

    Jitter cancels from one step to the next, while uneven steps or another rate add up.
    """
    interval = steps[np.abs(steps / guess - 1) < 0.5].mean()
    steps = steps[steps / interval < LONG_HOLE]
    whole = np.maximum(np.rint(steps / interval), 1)
    # Sums cancel the clock's jitter, which a long hole would multiply.
    near = np.abs(steps / interval - whole) < 0.5
    interval = steps[near].sum() / whole[near].sum()
    misses = steps / interval - whole
    drifts = np.pad(misses, (0, -len(misses) % BLOCK)).reshape(-1, BLOCK).cumsum(axis=1)
    if np.mean(np.ptp(drifts, axis=1) >= 1) > ODD_SHARE:
        return None
    jitter = 3 * np.quantile(np.abs(misses), 1 - ODD_SHARE)
    return float(interval), float(np.clip(jitter, LEAST_JITTER, 0.5))
