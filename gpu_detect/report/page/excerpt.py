"""Which events a page of bounded size lists, and which it draws."""

import numpy as np
import pandas as pd

from gpu_detect.report.event_map import EventMap
from gpu_detect.report.kinds import KINDS
from gpu_detect.report.result import Result, least

PICTURES, PICTURES_OF_GROUPS = 12, 4
GROUPS, LISTED_OF_A_GROUP = 20, 250
# A click on the map takes whole patches of cells. There are at most this many, down and across.
PATCHES = 55, 120


def patch_shape(event_map: EventMap) -> tuple[int, int]:
    return max(1, -(-event_map.rows // PATCHES[0])), -(-event_map.columns // PATCHES[1])


def choose(result: Result, event_map: EventMap, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The events to draw, and at most `most` to list, those that are most needed first."""
    patches, of_event = _patches(result, event_map), result.groups.of_event
    # Ranking millions of events would take seconds, and only these can be chosen.
    may_count = _is_best(result.score, patches) | _is_best(result.score, result.channel)
    may_count |= (of_event >= 0) & (of_event < GROUPS)
    may_count[least(-result.score, most)] = True
    ranked = result.by_score(np.flatnonzero(may_count), len(may_count))
    channel, group = result.channel[ranked], of_event[ranked]
    in_channel, in_group = _turns(channel), np.where(group < 0, 0, _turns(group))

    # Channels take turns, and so do groups. All but a group's strongest event queue apart, or one
    # earthquake would use up every channel's turn.
    turns = np.maximum(_turns(2 * channel + (in_group > 0)), in_group)
    for number in range(min(PICTURES_OF_GROUPS, len(result.groups.table))):
        members = np.flatnonzero(group == number)
        turns[members[in_channel[members].argmin()]] = -1
    drawn = np.sort(least(turns, PICTURES))

    # Whatever can be clicked has an event to list: each group, and each kind in each patch.
    is_shown = (group >= 0) & (group < GROUPS)
    needs = [
        is_shown & (in_group == 0),
        _turns(patches[ranked]) == 0,
        in_channel == 0,
        is_shown & (in_group < LISTED_OF_A_GROUP),
    ]
    urgency = np.select(needs, range(len(needs)), len(needs))
    urgency[drawn] = -1
    return ranked[drawn], ranked[least(urgency, most)]


def _patches(result: Result, event_map: EventMap) -> np.ndarray:
    """For each event, a number for its patch and its kind."""
    row, column = np.divmod(event_map.cells(np.arange(len(result.index))), event_map.columns)
    height, width = patch_shape(event_map)
    patches = row // height * event_map.columns + column // width
    return patches * len(KINDS) + result.order


def _is_best(score: np.ndarray, keys: np.ndarray) -> np.ndarray:
    best = np.zeros(keys.max(initial=0) + 1, score.dtype)
    np.maximum.at(best, keys, score)
    return score == best[keys]


def _turns(keys: np.ndarray) -> np.ndarray:
    """How often each key has come before."""
    return pd.Series(keys).groupby(keys).cumcount().to_numpy()
