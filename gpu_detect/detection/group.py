"""`group`: the changes that several channels share."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.detection.coincidence import Coincidences, find_coincidences
from gpu_detect.errors import InputError
from gpu_detect.sources.labels import MEASURES

FALSE_ALARMS = 0.05
# Days, hours, minutes and seconds, in seconds: what the times of a lone event may be rounded to.
ROUND_STEPS = (86_400, 3600, 60, 1)
LONGEST = 1 << 60  # of the axis, so that the sum of two places fits in an integer


class Places(NamedTuple):
    """Where events lie on an axis that all share, in whole numbers from the record's beginning."""

    at: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


def group(
    events: pd.DataFrame,
    *,
    tolerance: int = 0,
    false_alarms: float = FALSE_ALARMS,
    members: bool = False,
) -> pd.DataFrame:
    """Find the changes that several channels share, and return one row for each, largest first.

    `events` is a table from `detect` or `scan`, some of its rows, or several such tables
    concatenated, which are matched by time. If those use the same names for other channels, tell
    them apart with `keys=` or a column. Events belong together where their 95% intervals overlap
    or adjoin, in more channels than the rate of events around them explains.

    The columns are `index`, `time` where the events have one, `channels` (how many), `events`,
    `by_chance` (about how many of those are bystanders), `order` (the commonest), `size` and
    `score` (the medians for that order), and `strongest` (the channel with the highest score).

    tolerance: how many more samples apart two events may be, as when a wave crosses an array.
    false_alarms: how many groups to expect, at most, among independent channels.
    members: return the events that are in a group instead, with its row number as `group`.

    >>> import numpy as np, gpu_detect as gd
    >>> x = np.random.default_rng(0).normal(size=(20, 5000))
    >>> x[:6, 3000:] += 8
    >>> gd.group(gd.detect(x))[["index", "channels"]]
       index  channels
    0   3000         6
    """
    events = _checked(events, tolerance, false_alarms)
    places = _places(events)
    channels = _channels(events, places.at)
    stops = places.stops + int(tolerance) if tolerance else places.stops
    found = find_coincidences(places.starts, stops, channels, false_alarms)
    rows = np.flatnonzero(found.group >= 0)
    if members:
        return events.iloc[rows].assign(group=found.group[rows].astype(np.int64))
    return describe(events.iloc[rows], rows, found, places.at[rows])


def describe(
    events: pd.DataFrame, rows: np.ndarray, found: Coincidences, at: np.ndarray
) -> pd.DataFrame:
    """The table of the largest groups. `events` are all their members: `rows` of those searched."""
    group = found.group[rows]
    count = group.max(initial=-1) + 1
    sizes = np.bincount(group, minlength=count)
    # A group is placed at the median of its events, in which the sharp ones count for more.
    by_place = np.lexsort([at, group])
    widths = (events["index_high"] - events["index_low"]).to_numpy()[by_place]
    weights = np.append(0, np.cumsum(1 / (1 + widths)))
    ends = weights[np.append(0, sizes.cumsum())]
    middle = by_place[weights.searchsorted((ends[:-1] + ends[1:]) / 2 - 1e-7) - 1]
    table = events.iloc[middle][[name for name in ("index", "time") if name in events]]
    table = table.reset_index(drop=True).assign(
        channels=found.channels[:count],
        events=sizes,
        by_chance=np.minimum(found.by_chance[:count], sizes).round(1),
    )
    usual = np.ones(len(events), bool)
    if "order" in events:
        kinds, orders = pd.factorize(events["order"], sort=True)
        counts = [np.bincount(group[kinds == n], minlength=count) for n in range(len(orders) or 1)]
        commonest = np.argmax(counts, axis=0)
        table["order"], usual = orders[commonest], kinds == commonest[group]
    for name in ("size", "score"):
        if name in events:
            table[name] = pd.Series(events[name].to_numpy()[usual]).groupby(group[usual]).median()
    if "score" in events:
        best = pd.Series(events["score"].fillna(0).to_numpy()).abs().groupby(group).idxmax()
        table["strongest"] = _names(events.iloc[best.to_numpy(np.int64)])
    return table


def _names(events: pd.DataFrame) -> np.ndarray:
    if "variable" not in events:
        return events["channel"].to_numpy()
    return (events["variable"].astype(str) + "/" + events["channel"].astype(str)).to_numpy()


def _checked(events: pd.DataFrame, tolerance: int, false_alarms: float) -> pd.DataFrame:
    events = events if isinstance(events, pd.DataFrame) else getattr(events, "events", None)
    if not isinstance(events, pd.DataFrame) or not {"channel", "index"} <= set(events):
        raise InputError(
            "events must be a table with the columns channel and index. "
            "Give what detect() returns, or the events of a scan"
        )
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < LONGEST / 4):
        raise InputError(f"tolerance is {tolerance!r}. Give a number of samples, from 0 up")
    if not (isinstance(false_alarms, Real) and 0 < float(false_alarms) <= 1):
        raise InputError(f"false_alarms is {false_alarms!r}. Give a number above 0, up to 1")
    ends = {name: events["index"] for name in ("index_low", "index_high") if name not in events}
    events = events.assign(**ends) if ends else events
    for name in ("index", "index_low", "index_high") if len(events) else ():
        if events[name].dtype.kind not in "iuf" or not events[name].abs().lt(LONGEST).all():
            raise InputError(f"some events have no number as their {name}. Leave those rows out")
    if events["index_low"].gt(events["index_high"]).any():
        raise InputError("some events have index_low above index_high. Leave those rows out")
    return events


def _places(events: pd.DataFrame) -> Places:
    index, low, high = (events[n].to_numpy(np.int64) for n in ("index", "index_low", "index_high"))
    times = _times(events)
    # A change at a sample happened after the one before it.
    if times is None or _on_one_clock(index, times):
        return Places(index, low - 1, high)
    steps = _sampling_intervals(events, index, times)
    origin = np.min(times - index * steps)
    unit = max(steps.min(), np.max(times + (high - index) * steps - origin) / LONGEST)
    at, starts, stops = (
        np.rint((times - origin + (end - index) * steps) / unit).astype(np.int64)
        for end in (index, low - 1, high)
    )
    return Places(at, starts, stops)


def _times(events: pd.DataFrame) -> np.ndarray | None:
    """As numbers, in seconds if they are dates or durations. None unless each event has one."""
    if "time" not in events or events.empty or events["time"].hasnans:
        return None
    times = events["time"]
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.to_timestamp()
    elif times.dtype == object and isinstance(times.iloc[0], pd.Timestamp):  # of several zones
        times = pd.to_datetime(times, utc=True)
    if times.dtype.kind == "M":
        times = times - times.min().normalize()
    if times.dtype.kind == "m":
        times = times.dt.total_seconds()
    return times.to_numpy(float) if times.dtype.kind in "iuf" else None


def _on_one_clock(index: np.ndarray, times: np.ndarray) -> bool:
    """Whether an index means the same time in every row, as it does within one scan."""
    by_index = np.argsort(index)
    steps, is_same = np.diff(times[by_index]), np.diff(index[by_index]) == 0
    return bool(((steps == 0) == is_same).all() and ((steps >= 0).all() or (steps <= 0).all()))


def _sampling_intervals(events: pd.DataFrame, index: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Of each event's channel, from rows that follow one another, and so are of one table."""
    channels = channel_codes(events)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = pd.Series(np.append(np.diff(times) / np.diff(index), np.nan))
    steps = steps.where((steps > 0) & np.isfinite(steps) & (np.diff(channels, append=-1) == 0))
    # A table's times are no rounder than its steps, which is all there is to go by for lone events.
    is_dated = events["time"].dtype.kind not in "iuf"
    rounded = next((s for s in ROUND_STEPS if is_dated and not (times % s).any()), 0)
    if steps.count() > 1:
        usual = steps.median()
    else:
        usual = rounded or (np.ptp(times) or 1) / max(index.max(), 1)
    medians = steps.groupby(channels).transform("median")
    return medians.where(steps.groupby(channels).transform("count") > 2, usual).to_numpy()


def channel_codes(events: pd.DataFrame) -> np.ndarray:
    """A number for each channel: by its name, and by columns such as `variable` or a station's."""
    measures = {"channel", "index", "time", "position", "group", *MEASURES}
    labels = [events[n] for n in events if n not in measures and events[n].dtype.kind != "f"]
    labels += events.index.codes[:-1] if isinstance(events.index, pd.MultiIndex) else []
    codes = pd.factorize(events["channel"], use_na_sentinel=False)[0]
    for label in labels:
        more, names = pd.factorize(label, use_na_sentinel=False)
        codes = pd.factorize(codes * len(names) + more)[0]
    return codes


def _channels(events: pd.DataFrame, at: np.ndarray) -> np.ndarray:
    """No channel has the same event twice, so a repeat is another table's channel of that name."""
    codes = channel_codes(events)
    count = codes.max(initial=0) + 1
    # Sorting a digest finds the few suspects in a tenth of the time that numbering all would take.
    digest = at * count + codes
    ordered = np.sort(digest)
    rows = np.flatnonzero(pd.Series(digest).isin(ordered[1:][np.diff(ordered) == 0]))
    suspects = pd.DataFrame({"channel": codes[rows], "at": at[rows]})
    suspects["order"] = events["order"].to_numpy()[rows] if "order" in events else 0
    codes[rows] += count * suspects.groupby(list(suspects), dropna=False).cumcount().to_numpy()
    return codes
