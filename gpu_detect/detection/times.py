"""A time coordinate: the times of events, and the records that are absent between samples."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

# The sampling is judged from the whole of a short coordinate, and from stretches of a long one.
STRETCHES, STRETCH = 16, 1 << 14
# A step of this many intervals or more has records absent. Uneven steps get more latitude.
LEAST_HOLE, LEAST_UNEVEN_HOLE = 1.5, 4.0
# Sampling is uneven if over this share of its steps are this far from a whole number of intervals.
ODD_SHARE, ODD_BY = 0.05, 0.25
# Longer holes count as this long, which keeps the detector's sums of times within 64 bits.
LONGEST_HOLE = 1 << 28
# Every channel asks for the same ranges, so their holes are kept, up to this many numbers.
MOST_KEPT = 1 << 21
NOT_A_TIME = -(2**63)  # as NumPy holds it, and as xarray stores it among integers


class Sampling(NamedTuple):
    interval: float  # negative if time runs backward; zero if the times say nothing of holes
    least_hole: float
    notes: list[str]


class Times:
    """`read(start, stop)` gives times as numbers or NumPy times, and `at(indices)` as shown."""

    def __init__(
        self,
        length: int,
        read: Callable[[int, int], np.ndarray] | None,
        at: Callable[[np.ndarray], pd.Index],
    ) -> None:
        self.length, self.read, self.at = length, read, at
        self._holes: dict[tuple[int, int], np.ndarray] = {}
        self._kept = 0

    @classmethod
    def of(cls, index: pd.Index) -> "Times":
        values = _countable(index)
        return cls(len(index), None if values is None else lambda a, b: values[a:b], index.take)

    def ticks(self, start: int, stop: int) -> np.ndarray | None:
        """Each sample's time in intervals from the first, or None if no record is absent."""
        if (holes := self._holes.get((start, stop))) is None:
            holes = self._find_holes(start, stop)
            self._kept += holes.size + 32
            if self._kept > MOST_KEPT:
                self._holes, self._kept = {}, holes.size
            self._holes[start, stop] = holes
        if not holes.size:
            return None
        steps = np.ones(stop - start, np.int64)
        steps[holes[0]] = holes[1]
        return steps.cumsum() - 1

    def _find_holes(self, start: int, stop: int) -> np.ndarray:
        """Two rows: each sample that follows a hole, and its intervals since the one before."""
        interval, least_hole, _ = self.sampling
        if not interval:
            return np.empty((2, 0), np.int64)
        steps, least = self._steps(start, stop), least_hole * interval
        before = np.flatnonzero(steps >= least if interval > 0 else steps <= least)
        lengths = np.minimum(np.rint(steps[before] / interval), LONGEST_HOLE)
        return np.stack([before + 1, lengths.astype(np.int64)])

    @cached_property
    def sampling(self) -> Sampling:
        if self.read is None or self.length < 2:
            return Sampling(0, 0, [])
        if self.length <= STRETCHES * STRETCH:
            return _judge(self._steps(0, self.length))
        starts = [(self.length - STRETCH) * n // (STRETCHES - 1) for n in range(STRETCHES)]
        return _judge(np.concatenate([self._steps(start, start + STRETCH) for start in starts]))

    def _steps(self, start: int, stop: int) -> np.ndarray:
        """The time from each sample to the next, or NaN where either time is missing."""
        assert self.read is not None
        values = self.read(start, stop)
        if values.dtype.kind in "iumM":  # float64 cannot hold nanoseconds since 1970
            is_time = values.dtype.kind in "mM"
            counts = values.view(np.int64) if is_time else values.astype(np.int64, copy=False)
            steps = np.diff(counts)
            if counts.min(initial=0) > NOT_A_TIME:
                return steps
            return np.where(np.minimum(counts[1:], counts[:-1]) > NOT_A_TIME, steps, np.nan)
        with np.errstate(invalid="ignore"):
            return np.diff(values.astype(np.float64, copy=False))


def _countable(index: pd.Index) -> np.ndarray | None:
    """The index as numbers, if it is any kind of time or number."""
    if isinstance(index, pd.PeriodIndex):
        return index.asi8
    if index.dtype.kind in "mM":
        index = pd.DatetimeIndex(index) if index.dtype.kind == "M" else pd.TimedeltaIndex(index)
        return index.asi8
    if index.dtype.kind in "iuf":
        return index.to_numpy(float, na_value=np.nan) if index.hasnans else index.to_numpy()
    if hasattr(index, "calendar"):  # xarray's index of a model's calendar
        return index.asi8
    try:
        return pd.to_datetime(index, format="ISO8601", utc=True).asi8
    except (ValueError, TypeError):
        return None


def _judge(all_steps: np.ndarray) -> Sampling:
    if 0 < all_steps.min() == all_steps.max() < np.inf:
        return Sampling(float(all_steps[0]), LEAST_HOLE, [])
    steps = all_steps[np.isfinite(all_steps)].astype(np.float64)
    typical = np.quantile(steps, 0.5, method="lower") if len(steps) else 0.0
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
            "some times are missing, repeated or out of order. "
            "Each such sample was taken as one interval after the one before it"
        )
    # A mean cancels the clock's jitter, which a long hole would multiply.
    interval = float(steps[np.abs(ratios - 1) < 0.5].mean())
    short = ratios[(ratios > 0) & (ratios < LEAST_UNEVEN_HOLE)] * (typical / interval)
    odd = np.mean(np.abs(short - np.maximum(np.rint(short), 1)) > ODD_BY)
    if odd <= ODD_SHARE:
        return Sampling(interval, LEAST_HOLE, notes)
    notes.append(
        f"the sampling is uneven: {odd:.0%} of the time steps are no multiple of the usual one. "
        "The samples were taken as evenly spaced, except that a pause of "
        f"{LEAST_UNEVEN_HOLE:g} usual steps or more is a gap. Slopes are per sample"
    )
    return Sampling(interval, LEAST_UNEVEN_HOLE, notes)
