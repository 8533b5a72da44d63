"""The strongest events, and the columns of the page's table."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.report.labels import finite, short, time_labels

MOST_ROWS = 20_000  # sorts in a blink, and takes about 2 MB
NEIGHBOURS = ["_previous", "_next"]
# Each column's heading, its format (see table.js) and what it means.
_COLUMNS = {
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
_SPREAD_COLUMNS = _COLUMNS | {
    "order": ("Kind", "kind", "What jumps: the spread of the samples, as with noise or gain"),
    "size": ("Ratio", "ratio", "The deviation after the change over that before it"),
    "score": ("Score", "score", "The logarithm of the ratio over its standard error"),
}


def with_neighbours(events: pd.DataFrame) -> pd.DataFrame:
    """Add the indices of the changes before and after, which bound an event's fit."""
    indices = events.groupby("channel", sort=False, dropna=False, observed=True)["index"]
    return events.assign(_previous=indices.shift(1), _next=indices.shift(-1))


def strongest(events: pd.DataFrame) -> pd.DataFrame:
    ranks = np.argsort(-events["score"].abs().to_numpy(), kind="stable")
    return events.iloc[ranks[:MOST_ROWS]].reset_index(drop=True)


def table_columns(events: pd.DataFrame, measure: str) -> list[dict[str, Any]]:
    others = [name for name in events if name not in (*_COLUMNS, *NEIGHBOURS)]  # such as latitude
    names = ["channel", *others, *(name for name in list(_COLUMNS)[1:] if name in events)]
    known = _SPREAD_COLUMNS if measure == "spread" else _COLUMNS
    return [_column(name, events[name], known) for name in names]


def _column(name: str, values: pd.Series, known: dict[str, tuple[str, str, str]]) -> dict[str, Any]:
    is_number = values.dtype.kind in "iuf"
    label, style, meaning = known.get(name, (short(name), "plain" if is_number else "text", ""))
    column: dict[str, Any] = {"name": name, "label": label, "format": style, "help": meaning}
    column["isCoordinate"] = name not in _COLUMNS
    if style in ("whole", "kind"):
        return column | {"values": values.tolist()}
    if style in ("score", "signed", "ratio"):
        return column | {"values": finite(np.char.mod("%.7g", values.to_numpy()))}
    if name == "position":
        values = values.round(2)
    texts = time_labels(pd.Index(values)) if name == "time" else list(map(short, values.to_numpy()))
    column["values"] = [
        text if is_given else None for text, is_given in zip(texts, values.notna(), strict=True)
    ]
    if is_number or name == "time":
        column["keys"] = pd.factorize(values, sort=True)[0].tolist()
    return column
