"""The options `channels`, `start` and `stop`, as positions in the stored array."""

import bisect
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.labels import Dimension
from gpu_detect.sources.times import Times

Positions = range | np.ndarray  # increasing; a range has step 1

MOST_LISTED = 10_000_000
LABELS_SHOWN = 8


def select_channels(
    dimensions: Sequence[Dimension], selectors: Sequence[str] | None
) -> list[Positions]:
    names = [dimension.name for dimension in dimensions]
    picked: list[list[range]] = [[] for _ in dimensions]
    axis = 0 if len(dimensions) == 1 else None
    for selector in selectors or ():
        name, equals, rest = selector.partition("=")
        if equals and name.strip() in names:
            axis, selector = names.index(name.strip()), rest.strip()
        if not dimensions:
            raise InputError("it is a single signal, with no channels to select. Drop --channels")
        if axis is None or (equals and len(names) > 1 and name.strip() not in names):
            raise InputError(
                f"its channels run along {', '.join(names)}. Say which is meant by "
                f"{selector!r}, as in --channels {names[0]}=0:2"
            )
        picked[axis].append(_positions(dimensions[axis], selector))
    return [
        _united(ranges) if ranges else range(dimension.size)
        for dimension, ranges in zip(dimensions, picked, strict=True)
    ]


def share_selectors(
    variables: Sequence[Sequence[Dimension]], selectors: Sequence[str] | None
) -> list[tuple[str, ...] | None]:
    """For each variable, the selectors of the dimensions that it has."""
    known = {dimension.name for dimensions in variables for dimension in dimensions}
    if not known:  # so that they are refused
        return [tuple(selectors or ()) or None for _ in variables]
    shares: list[list[str]] = [[] for _ in variables]
    along = None
    for selector in selectors or ():
        name, equals, _ = selector.partition("=")
        along = name.strip() if equals and name.strip() in known else along
        for dimensions, share in zip(variables, shares, strict=True):
            if any(along in (None, dimension.name) for dimension in dimensions):
                share.append(selector)
    return [tuple(share) or None for share in shares]


def _positions(dimension: Dimension, selector: str) -> range:
    """A label if there is one like it, else a position or a range of positions."""
    labels, everything = dimension.labels, range(dimension.size)
    is_numbered = labels is not None and labels.dtype.kind in "iuf"
    if labels is not None and (found := np.flatnonzero(_matches(labels, selector))).size:
        return everything[found[0] : found[0] + 1]
    if re.fullmatch(r"(-?\d+)?:(-?\d+)?(:([1-9]\d*)?)?", selector):
        chosen = everything[slice(*(int(n) if n else None for n in selector.split(":")))]
    elif selector.isdecimal() and not is_numbered:  # among numbers it would pass for a label
        chosen = everything[int(selector) : int(selector) + 1]
    else:
        chosen = range(0)
    if not chosen:
        shown = ", ".join(map(str, [] if labels is None else labels[:LABELS_SHOWN]))
        raise InputError(
            f"{selector!r} selects nothing along {dimension.name}. Give "
            + (f"labels such as {shown}, or " if shown else "")
            + f"a range of positions within 0:{dimension.size}"
        )
    return chosen


def _matches(labels: pd.Index, selector: str) -> np.ndarray:
    if labels.dtype.kind != "f":
        return labels.astype(str) == selector
    try:
        return labels.to_numpy() == float(selector)  # compares in the labels' own precision
    except ValueError:
        return np.zeros(0, bool)


def _united(ranges: list[range]) -> Positions:
    if len(ranges) == 1 and ranges[0].step == 1:
        return ranges[0]
    if sum(map(len, ranges)) > MOST_LISTED:
        raise InputError(f"select at most {MOST_LISTED:,} scattered channels, or a single range")
    positions = np.unique(np.concatenate([np.arange(r.start, r.stop, r.step) for r in ranges]))
    span = range(positions[0], positions[-1] + 1)
    return span if len(span) == len(positions) else positions


def select_samples(
    length: int, times: Times | None, start: int | str | None, stop: int | str | None
) -> range:
    first, end = (
        _index_at(bound, times) if isinstance(bound, str) else bound for bound in (start, stop)
    )
    chosen = range(length)[first:end]
    if length and not chosen:
        span = f"indices run from 0 to {length - 1}"
        if times:
            span += ", and times from {} to {}".format(*times.at(np.array([0, length - 1])))
        raise InputError(f"--start and --stop select no samples. Its {span}")
    return chosen


def _index_at(bound: str, times: Times | None) -> int:
    """The first sample at or after a time."""
    if times is None:
        raise InputError(f"it has no times to find {bound!r} in. Give a whole sample index")
    ends = times.at(np.array([0, times.length - 1]))
    try:
        wanted = _like(ends, bound)
    except ValueError:
        raise InputError(
            f"{bound!r} is not a time like its own, which start at {ends[0]}. "
            "Give such a time, or a whole sample index"
        ) from None
    if not ends[0] <= ends[1]:
        raise InputError("its times do not increase. Give --start and --stop as sample indices")
    return bisect.bisect_left(range(times.length), wanted, key=lambda n: times.at(np.array([n]))[0])


def _like(times: pd.Index, bound: str) -> Any:
    if isinstance(times, pd.DatetimeIndex):
        time = pd.Timestamp(bound)
        if time is pd.NaT:
            raise ValueError
        if time.tz is None and times.tz is not None:
            return time.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
        return time if time.tz is None else time.tz_convert(times.tz)
    if isinstance(times, pd.TimedeltaIndex):
        return pd.Timedelta(bound)
    return float(bound) if times.dtype.kind in "iuf" else bound.replace(" ", "T")
