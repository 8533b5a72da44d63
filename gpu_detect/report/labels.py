"""Times, names and numbers as the pages show them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.sources.labels import TAKEN_NAMES

LONGEST_NAME = 120


def short(value: Any, limit: int = LONGEST_NAME) -> str:
    """Cut in the middle, because long names tend to differ at one of their ends."""
    text = _text(value)
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"


def _text(value: Any) -> str:
    return f"{value:.13g}" if isinstance(value, float) else str(value)  # not 42.699999999999996


def channel_names(labels: pd.DataFrame) -> np.ndarray:
    """One name for each row: `pump 3`, `lat 52.5, lon 13`, or either after `variable/`."""

    def texts(name: str, prefix: str = "") -> np.ndarray:
        codes, values = pd.factorize(labels[name])
        values = values.to_numpy()  # in which float32 stays as short as it was written
        return np.array([*(prefix + _text(value) for value in values), ""], object)[codes]

    places = np.full(len(labels), "", object)
    for name in (name for name in labels if name not in {*TAKEN_NAMES, "variable"}):
        part = texts(name, f"{name} ")
        places = np.where((places != "") & (part != ""), places + ", ", places) + part
    names = np.where(places == "", texts("channel"), places)
    if "variable" not in labels:
        return names
    variables = texts("variable")
    is_whole_variable = (names == "0") & ~labels["variable"].duplicated(keep=False).to_numpy()
    return np.where(is_whole_variable, variables, variables + "/" + names)


def time_labels(times: pd.Index) -> list[str]:
    """All to the same precision: the coarsest that loses nothing."""
    if isinstance(times, pd.DatetimeIndex):
        clock = times.tz_localize(None).to_numpy()
        known = clock[~np.isnat(clock)]
        units: Iterable[Any] = ("D", "m", "s", "ms", "us", "ns")
        unit = next(unit for unit in units if (known.astype(f"M8[{unit}]") == known).all())
        return [text.replace("T", " ") for text in np.datetime_as_string(clock, unit)]
    if isinstance(times, pd.TimedeltaIndex):
        return [re.sub(r"^0 days |(\.\d*[1-9])0+$", r"\1", str(time)) for time in times]
    return [short(time) for time in times]


def finite(values: np.ndarray) -> list[float | None]:
    """For JSON, which has neither NaN nor infinity."""
    values = np.clip(values.astype(float), np.finfo(float).min, np.finfo(float).max)
    return [None if value != value else value for value in values.tolist()]
