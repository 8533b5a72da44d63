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
    ranked = np.argsort(-result.score, kind="stable")
    group = result.groups.of_event[ranked]
    in_channel, in_group = _turns(result.channel[ranked]), np.where(group < 0, 0, _turns(group))

    # Channels take turns, and so do groups, or one earthquake would take every channel's turn.
    turns = np.maximum(in_channel, in_group)
    for number in range(min(PICTURES_OF_GROUPS, len(result.groups.table))):
        members = np.flatnonzero(group == number)
        turns[members[in_channel[members].argmin()]] = -1
    drawn = np.sort(least(turns, PICTURES))

    # Whatever can be clicked has an event to list: each group, and each kind in each patch.
    row, column = np.divmod(event_map.cells(ranked), event_map.columns)
    height, width = patch_shape(event_map)
    patches = (row // height * event_map.columns + column // width) * len(KINDS)
    is_shown = (group >= 0) & (group < GROUPS)
    needs = [
        is_shown & (in_group == 0),
        ~pd.Series(patches + result.order[ranked]).duplicated().to_numpy(),
        in_channel == 0,
        is_shown & (in_group < LISTED_OF_A_GROUP),
    ]
    urgency = np.select(needs, range(len(needs)), len(needs))
    urgency[drawn] = -1
    return ranked[drawn], ranked[least(urgency, most)]


def _turns(keys: np.ndarray) -> np.ndarray:
    """How often each key has come before."""
    return pd.Series(keys).groupby(keys).cumcount().to_numpy(np.int32)
