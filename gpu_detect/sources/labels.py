"""Which axis is time, what the channels are called, and the public table of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import EVENT
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.angles import Circle
from gpu_detect.sources.errors import TooShort
from gpu_detect.sources.names import words_in
from gpu_detect.sources.times import Times

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None

MEASURES = ("order", "size", "score", "window", "index_low", "index_high")
TAKEN_NAMES = {*(EVENT.names or ()), "time"} - {"tile"}
# A time axis taken by default is doubted if another axis is this many times longer.
MUCH_LONGER = 10


class Dimension(NamedTuple):
    name: str
    size: int
    labels: pd.Index | None = None

    def at(self, positions: np.ndarray) -> Any:
        return positions if self.labels is None else self.labels.take(positions)

    def positions(self, column: pd.Series) -> np.ndarray:
        return column.to_numpy() if self.labels is None else self.labels.get_indexer(column)

    @property
    def column(self) -> str:
        return f"{self.name}_label" if self.name in TAKEN_NAMES else self.name


def dimension(
    name: Any, axis: int, size: int, labels: pd.Index | None, notes: list[str]
) -> Dimension:
    """A non-time dimension. Its labels are dropped unless they tell its channels apart."""
    name = f"dim_{axis}" if name is None else str(name)
    if labels is not None and not labels.is_unique:
        repeated = labels[labels.duplicated()].tolist()[0]
        notes.append(f"{name} has the label {repeated!r} twice, so the table gives positions")
        labels = None
    return Dimension(name, size, None if labels is None else labels.to_flat_index())


@dataclass(frozen=True)
class Labels:
    dimensions: tuple[Dimension, ...]  # all but time; channels are numbered over them in C order
    times: Times | None = None
    circle: Circle | None = None  # if the values are directions

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.size for dimension in self.dimensions)

    @property
    def interval(self) -> float | None:
        """The usual time between samples in seconds, if it is known."""
        return self.times.interval if self.times else None

    def circles(self, channels: np.ndarray) -> np.ndarray:
        """360 or 2 pi for each of these channels that holds directions, else 0."""
        if isinstance(self.circle, list):
            return np.take(self.circle, channels)
        return np.full(len(channels), self.circle or 0.0)

    def table(self, events: np.ndarray, position: bool) -> pd.DataFrame:
        """The public table for EVENT rows."""
        columns = {"channel": self._channel_column(events["channel"])}
        if len(self.dimensions) > 1:
            places = unravel(events["channel"], self.shape)
            columns |= {d.column: d.at(at) for d, at in zip(self.dimensions, places, strict=True)}
        columns["index"] = events["index"]
        if self.times:
            columns["time"] = self.times.at(events["index"])
        columns |= {name: events[name] for name in (*MEASURES, *["position"] * position)}
        is_plain = all(isinstance(c, np.ndarray) and c.dtype.kind in "if" for c in columns.values())
        if not is_plain or create_dataframe_from_blocks is None:
            return pd.DataFrame(columns)
        # The constructor takes six times as long, which would slow a stream by a quarter.
        blocks = [(c[None].copy(), np.array([n])) for n, c in enumerate(columns.values())]
        names = _column_names(tuple(columns)).view()
        return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(events)), names)

    def channel_names(self, channels: np.ndarray) -> list[Any]:
        """What the `channel` column holds for these channel numbers, fit for JSON."""
        return [
            name if isinstance(name, int | float) and math.isfinite(name) else str(name)
            for name in self._channel_column(channels).tolist()
        ]

    def channel_numbers(self, table: pd.DataFrame) -> np.ndarray:
        if len(self.dimensions) == 1:
            return self.dimensions[0].positions(table["channel"])
        return table["channel"].to_numpy()

    def _channel_column(self, channels: np.ndarray) -> Any:
        return self.dimensions[0].at(channels) if len(self.dimensions) == 1 else channels


@lru_cache(maxsize=16)
def _column_names(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def unravel(channels: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """`numpy.unravel_index`, which a single signal's empty shape would upset."""
    return np.unravel_index(channels, shape) if shape else ()


def is_time_name(name: Any) -> bool:
    """`time`, `Timestamp`, `valid_time`, `time step` or `DasTimeArray`, but not `lifetime`."""
    known = {"time", "times", "timestamp", "timestamps", "datetime", "date", "dates"}
    return name == "t" or (isinstance(name, str) and not known.isdisjoint(words_in(name)))


def is_dated(index: pd.Index | None) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or hasattr(index, "calendar")


def named_time_axis(names: Sequence[Any], dated: Sequence[bool]) -> int | None:
    """The axis called `time`, else one that holds dates, else one with a name like it."""
    exact = [isinstance(name, str) and name.lower() == "time" for name in names]
    for marks in (exact, dated, list(map(is_time_name, names))):
        if any(marks):
            return list(marks).index(True)
    return None


def given_axis(axis: int | str, names: Sequence[Any]) -> int:
    if isinstance(axis, int) and -len(names) <= axis < len(names):
        return axis % len(names)
    if isinstance(axis, str) and axis in names:
        return names.index(axis)
    named = ", ".join(repr(name) for name in names if name is not None)
    raise InputError(
        f"there is no axis {axis!r}: give a number from 0 to {len(names) - 1}"
        + (f", or one of {named}" if named else "")
    )


def last_axis(shape: Sequence[int], notes: list[str], is_guess: bool = False) -> int:
    """The time axis where nothing names one. For a plain array in memory, that is no guess."""
    longest = int(np.argmax(shape))
    fix = f"If time runs along axis {longest}, give axis={longest} (--axis {longest})"
    if shape[-1] < SHORTEST_SIGNAL <= shape[longest]:
        raise TooShort(
            f"the last axis of shape {tuple(shape)} has {shape[-1]} samples, and a time axis "
            f"needs at least {SHORTEST_SIGNAL}. {fix}"
        )
    if shape[longest] >= MUCH_LONGER * shape[-1] >= MUCH_LONGER * SHORTEST_SIGNAL:
        notes.append(
            f"the last axis of shape {tuple(shape)} was taken as time, though it is much shorter "
            f"than axis {longest}. {fix}; axis=-1 confirms the last"
        )
    elif is_guess:
        other = int(np.argmax(shape[:-1]))
        notes.append(
            f"nothing says which axis of shape {tuple(shape)} is time, so the last was taken. If "
            f"it is axis {other}, give axis={other} (--axis {other}); axis=-1 confirms the last"
        )
    return len(shape) - 1
