"""What `plot` draws: which channels, samples and events, of a signal or of a result."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.archive.stored_events import CHANNEL_KEYS
from gpu_detect.errors import InputError
from gpu_detect.report.kinds import KINDS, ChangeKind, kinds_for
from gpu_detect.report.labels import short
from gpu_detect.report.plot.abscissa import Abscissa, as_coordinates
from gpu_detect.report.result import Result
from gpu_detect.report.signals import Signals
from gpu_detect.report.timeline import Timeline
from gpu_detect.sources.labels import Labels, unravel
from gpu_detect.sources.signals import as_signal

MOST_CHANNELS = 8  # unless they are asked for by name
LONGEST_LABEL = 24


class Channel(NamedTuple):
    name: str
    label: str  # of its vertical axis
    signal: Any  # which gives samples for a slice of indices
    events: pd.DataFrame


class Drawing(NamedTuple):
    abscissa: Abscissa
    channels: list[Channel]
    kinds: list[ChangeKind]


def of_signal(
    x: Any, events: Any, asked: list[Any] | None, start: Any, stop: Any, axis: Any
) -> Drawing:
    values, labels, _ = as_signal(x, axis)
    events = _as_table(events)
    if not values.size:
        raise InputError("the signal is empty. Give at least one sample")
    count, times, whole = math.prod(labels.shape), labels.times, range(values.shape[-1])
    timeline = Timeline(whole, times.at, times.ticks) if times else Timeline(whole)
    shown = _shown(timeline, timeline.index_at, start, stop)
    if count == 1:
        tables = {0: _of_lone_signal(events, labels, asked)}
    else:
        events = events.assign(_number=_numbers(events["channel"], labels))
        chosen = _numbers(pd.Series(asked), labels) if asked else _strongest(events, shown, count)
        tables = {number: events[events["_number"] == number] for number in chosen}
    channels = []
    for number, rows in tables.items():
        _check_fit(rows, timeline)
        name = short(labels.channel_names(np.array([number]))[0], LONGEST_LABEL)
        label = name if _has_names(labels) else f"channel {name}" if count > 1 else ""
        place = tuple(int(at[0]) for at in unravel(np.array([number]), labels.shape))
        channels.append(Channel(name, label, values[place], _within(rows, shown)))
    return Drawing(Abscissa(timeline, shown), channels, kinds_for(events.attrs.get("measure")))


def of_result(
    result: Result, events: Any, asked: list[Any] | None, start: Any, stop: Any
) -> Drawing:
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=3)
    shown, signals = _shown(result.timeline, result.index_at, start, stop), result.signals
    if events is None:
        names = ["index", "order", "size", "score", "index_low", "index_high"]
        events = pd.DataFrame({n: result.column(n) for n in names} | {"_number": result.channel})
    else:
        keys = [name for name in CHANNEL_KEYS if name in result.labels]
        events = _as_table(events)
        known = pd.MultiIndex.from_frame(result.labels[keys])
        places = known.get_indexer(pd.MultiIndex.from_frame(events.reindex(columns=keys)))
        if (places < 0).any():
            raise InputError("the events are not this scan's. Give some of its own, or none")
        events = events.assign(_number=places)
    if not len(result.names):
        raise InputError("there is nothing to draw: no events, and no input. Scan it again")
    channels = []
    for number in _named(result, asked) if asked else _strongest(events, shown, len(result.names)):
        name = short(result.names[number], LONGEST_LABEL)
        label = f"channel {name}" if name.isdecimal() else name
        if units := signals and signals.units(number):
            label += f"\n({short(units, LONGEST_LABEL)})"
        rows = _within(events[events["_number"] == number], shown)
        signal = signals and _Stored(signals, number)
        channels.append(Channel(name, label, signal, rows))
    return Drawing(Abscissa(result.timeline, shown), channels, result.kinds)


@dataclass
class _Stored:
    signals: Signals
    channel: int

    def __getitem__(self, part: slice) -> np.ndarray:
        was_whole = self.channel not in self.signals.unread
        samples = self.signals.read(self.channel, part.start, part.stop)
        if was_whole and (problem := self.signals.unread.get(self.channel)):
            warnings.warn(f"{problem}, and are drawn as missing", stacklevel=2)
        return samples


def _named(result: Result, asked: list[Any]) -> list[int]:
    numbers, labels = [], result.labels
    for name in asked:
        matches = labels["channel"].isin([name]).to_numpy() | (result.names == str(name))
        if "variable" in labels:
            full = labels["variable"].astype(str) + "/" + labels["channel"].astype(str)
            matches |= (full == str(name)).to_numpy()
        if not matches.any():
            some = result.names[:MOST_CHANNELS].tolist()
            raise InputError(f"the scan has no channel {name!r}. Give one such as {some}")
        numbers += np.flatnonzero(matches).tolist()
    return numbers


def _shown(timeline: Timeline, index_at: Callable[[str], int], *ends: Any) -> range:
    """Each end is None, an index or a time."""
    indices = (e if isinstance(e, int | np.integer | None) else index_at(str(e)) for e in ends)
    whole = timeline.samples
    asked = range(whole.stop)[slice(*indices)]
    if not (shown := range(max(asked.start, whole.start), asked.stop)):
        span = f"indices run from {whole[0]} to {whole[-1]}"
        span += f", and times from {timeline.span()}" if timeline.has_times else ""
        raise InputError(f"start and stop select no samples. Its {span}")
    return shown


def _within(events: pd.DataFrame, shown: range) -> pd.DataFrame:
    return events[events["index"].between(shown[0], shown[-1])]


def _as_table(events: Any) -> pd.DataFrame:
    if events is None:
        events = pd.DataFrame({"index": np.array([], int)})
    if not isinstance(events, pd.DataFrame) or "index" not in events:
        raise InputError("events must be a table from detect(), or the events of a scan")
    index = events["index"]
    defaults = {"channel": 0, "order": 0, "score": 0.0, "index_low": index, "index_high": index}
    events = events.assign(**{name: fill for name, fill in defaults.items() if name not in events})
    if not events["order"].isin(range(len(KINDS))).all():
        raise InputError(f"an event's order must be from 0 to {len(KINDS) - 1}")
    return events


def _has_names(labels: Labels) -> bool:
    return len(labels.dimensions) == 1 and labels.dimensions[0].labels is not None


def _of_lone_signal(events: pd.DataFrame, labels: Labels, asked: list[Any] | None) -> pd.DataFrame:
    """The signal may be one channel of those that the events came from."""
    if asked is not None:
        return events[events["channel"].isin(asked)]
    if _has_names(labels):
        own = labels.channel_numbers(events) == 0
        if own.any() or events["channel"].dtype.kind not in "iu":
            return events[own]
    if events["channel"].nunique() > 1:
        raise InputError("the events are of several channels. Say which this is with channel=")
    return events


def _numbers(names: pd.Series, labels: Labels) -> np.ndarray:
    """The channel number for each name."""
    if _has_names(labels):
        numbers = labels.channel_numbers(names.to_frame("channel"))
    else:
        numbers = pd.RangeIndex(math.prod(labels.shape)).get_indexer(names)
    if (numbers < 0).any():
        some = labels.channel_names(np.arange(min(math.prod(labels.shape), MOST_CHANNELS)))
        raise InputError(
            f"the signal has no channel {names[numbers < 0].tolist()[0]!r}. Its first are {some}. "
            "Give the signal, and the axis, that the events were found with"
        )
    return numbers


def _strongest(events: pd.DataFrame, shown: range, count: int) -> list[int]:
    if count <= MOST_CHANNELS:
        return list(range(count))
    events = _within(events, shown)
    ranked = (
        events["score"].abs().groupby(events["_number"].to_numpy()).max().nlargest(MOST_CHANNELS)
    )
    chosen = sorted(ranked.index) or list(range(MOST_CHANNELS))
    which = "those with the highest scores" if len(ranked) else "the first"
    warnings.warn(
        f"{len(chosen)} of {count:,} channels are drawn: {which}. Choose others with channel=",
        stacklevel=4,
    )
    return chosen


def _check_fit(events: pd.DataFrame, timeline: Timeline) -> None:
    """Events of a longer signal would be drawn in the wrong place on a slice of it."""
    fits = events["index"].between(0, timeline.samples[-1]).all()
    if fits and "time" in events and events["time"].dtype.kind == "M":
        given, own = pd.DatetimeIndex(events["time"]), timeline.times(events["index"].to_numpy(int))
        if isinstance(own, pd.DatetimeIndex) and (given.tz is None) == (own.tz is None):
            fits = np.allclose(as_coordinates(own), as_coordinates(given), 0, 1e-9, equal_nan=True)
    if not fits:
        raise InputError(
            "the events' indices do not fit this signal. Give the whole signal that they were "
            "found in, with the same axis, and narrow the view with start= and stop="
        )
