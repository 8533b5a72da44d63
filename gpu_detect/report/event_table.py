"""Events and groups as the columns of a page's tables."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.report.labels import finite, short, time_labels
from gpu_detect.report.result import Result

# Each column's heading, its format (see common.js) and what it means.
_COLUMNS = {
    "name": ("Channel", "text", "The channel's variable and labels, or its position"),
    "channel": ("Channel", "text", "The channel's label, or its position"),
    "time": ("Time", "plain", "The time of the first sample of the new regime"),
    "index": ("Index", "whole", "The first sample of the new regime"),
    "order": ("Kind", "kind", "What jumps: the level, the slope or a higher derivative"),
    "size": ("Size", "signed", "The jump in the data's units, per sample for a slope"),
    "score": ("Score", "score", "The size over its standard error"),
    "window": ("Window", "whole", "The samples in the window that found it"),
    "index_low": ("95% from", "whole", "The start of the 95% interval for the index"),
    "index_high": ("95% to", "whole", "The end of the 95% interval for the index"),
    "position": ("Position", "plain", "The change's time, in fractions of a sample"),
}
_SPREAD_COLUMNS = {
    "order": ("Kind", "kind", "What jumps: the spread of the samples, as with noise or gain"),
    "size": ("Ratio", "ratio", "The deviation after the change over that before it"),
    "score": ("Score", "score", "The logarithm of the ratio over its standard error"),
}
_GROUP_COLUMNS = {
    "time": ("Time", "plain", "The median time of the group's events"),
    "index": ("Index", "whole", "The median index of the group's events"),
    "channels": ("Channels", "whole", "How many channels have an event there"),
    "by_chance": ("By chance", "score", "About how many of the events are there by chance"),
    "order": ("Kind", "kind", "The commonest kind"),
    "score": ("Score", "score", "The median score"),
    "strongest": ("Strongest in", "text", "The channel with the highest score"),
}
Known = dict[str, tuple[str, str, str]]


def event_columns(result: Result, rows: np.ndarray) -> list[dict[str, Any]]:
    events = result.events(rows).rename(columns={"name": "name_label"})
    events["name"] = result.names[result.channel[rows]]
    others = [name for name in events if name not in _COLUMNS]  # such as latitude
    names = ["name", "channel", *others, *(name for name in list(_COLUMNS)[2:] if name in events)]
    known = _COLUMNS | (_SPREAD_COLUMNS if result.run.settings.measure == "spread" else {})
    return [_column(name, events[name], known) for name in names]


def group_columns(result: Result, numbers: np.ndarray) -> list[dict[str, Any]]:
    groups = result.groups.table.iloc[numbers]
    return [_column(n, groups[n], _GROUP_COLUMNS) for n in _GROUP_COLUMNS if n in groups]


def _column(name: str, values: pd.Series, known: Known) -> dict[str, Any]:
    """Where there are `texts`, a value is a place among them, in their order, or -1 for none."""
    is_number = values.dtype.kind in "iuf"
    label, style, meaning = known.get(name, (short(name), "plain" if is_number else "text", ""))
    column: dict[str, Any] = {"name": name, "label": label, "format": style, "help": meaning}
    if style in ("whole", "kind"):
        return column | {"values": values.tolist()}
    if style in ("score", "signed", "ratio"):
        return column | {"values": finite(np.char.mod("%.5g", values.to_numpy()))}
    codes, distinct = pd.factorize(values.round(2) if name == "position" else values, sort=True)
    texts = time_labels(distinct) if name == "time" else list(map(short, distinct.to_numpy()))
    return column | {
        "values": codes.tolist(),
        "texts": texts,
        "isOrdered": style == "plain" or is_number,
    }
