"""Which events a page of bounded size lists, and which it draws."""

import numpy as np
import pandas as pd

from gpu_detect.report.event_map import EventMap
from gpu_detect.report.kinds import KINDS
from gpu_detect.report.result import Result

PICTURES, PICTURES_OF_GROUPS = 12, 4
GROUPS, LISTED_OF_A_GROUP = 20, 250
# A click on the map takes whole patches of cells. There are at most this many, down and across.
PATCHES = 55, 120


def patch_shape(event_map: EventMap) -> tuple[int, int]:
    return max(1, -(-event_map.rows // PATCHES[0])), -(-event_map.columns // PATCHES[1])


def pictured(result: Result) -> np.ndarray:
    """The strongest event, one of each large group, then the channels' strongest, turn by turn."""
    group, chosen = result.groups.of_event, by_score(result, np.arange(len(result.index)), 1)
    for number in range(min(PICTURES_OF_GROUPS, len(result.groups.table))):
        if number in group[chosen]:
            continue
        members = np.flatnonzero(group == number)
        is_drawn = np.isin(result.channel[members], result.channel[chosen])
        chosen = np.append(chosen, members[np.lexsort([-result.score[members], is_drawn])[0]])
    # Or one earthquake would take every channel's turn. The rest of a group come last.
    alone = np.flatnonzero(group < 0)
    leaders = by_score(result, result.strongest(alone, result.channel[alone]), PICTURES)
    others = [result.of_channel(channel) for channel in result.channel[leaders]]
    grouped = np.flatnonzero(group >= 0)
    heads = result.strongest(grouped, group[grouped])
    candidates = [by_score(result, rows, PICTURES) for rows in (*others, heads, grouped)]
    rows = pd.unique(np.r_[chosen, by_score(result, np.concatenate([leaders, *candidates]))])
    drawn_before = [
        pd.Series(keys).groupby(keys).cumcount().to_numpy()
        for keys in (result.channel[rows], np.where(group[rows] < 0, -1 - rows, group[rows]))
    ]
    turns = np.maximum(*drawn_before)
    turns[: len(chosen)] = -1
    return by_score(result, rows[np.argsort(turns, kind="stable")[:PICTURES]])


def listed(result: Result, event_map: EventMap, pictures: np.ndarray, most: int) -> np.ndarray:
    """At most `most` events, those that the page can least do without first.

    They are the strongest of each kind in each patch of the map, of each group that is shown, of
    each channel, and then of all. So whatever can be clicked has an event to list.
    """
    events = np.arange(len(result.index))
    row, column = np.divmod(event_map.cells(events), event_map.columns)
    height, width = patch_shape(event_map)
    patches = (row // height * event_map.columns + column // width) * len(KINDS) + result.order
    groups = (np.flatnonzero(result.groups.of_event == number) for number in range(GROUPS))
    members = [by_score(result, rows, LISTED_OF_A_GROUP) for rows in groups]
    needs = [
        pictures,
        *(rows[:1] for rows in members),
        result.strongest(events, patches),
        by_score(result, result.strongest(events, result.channel), most),
        *members,
        by_score(result, events, most),
    ]
    return pd.unique(np.concatenate(needs))[:most]


def by_score(result: Result, rows: np.ndarray, most: int | None = None) -> np.ndarray:
    return rows[least(-result.score[rows], len(rows) if most is None else most)]


def least(keys: np.ndarray, stop: int, start: int = 0) -> np.ndarray:
    """`argsort(keys, kind="stable")[start:stop]`, without sorting the rest."""
    if start >= (stop := min(stop, len(keys))):
        return np.empty(0, np.int64)
    ends = np.partition(keys, stop - 1)[:stop]
    low, high = np.partition(ends, start)[start], ends[-1]
    places = np.flatnonzero((keys >= low) & (keys <= high))
    skipped = np.count_nonzero(keys < low)
    return places[np.argsort(keys[places], kind="stable")[start - skipped : stop - skipped]]
