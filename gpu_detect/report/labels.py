"""Times, names and numbers as the page shows them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.kernels.contract import EVENT
from gpu_detect.sources.source import Source

LONGEST_NAME = 120


def short(value: Any, limit: int = LONGEST_NAME) -> str:
    """Cut in the middle, because long names tend to differ at one of their ends."""
    text = f"{value:.13g}" if isinstance(value, float) else str(value)  # not 42.699999999999996
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"


def time_labels(times: pd.Index) -> list[str]:
    """All to the same precision: the coarsest that loses nothing."""
    if isinstance(times, pd.DatetimeIndex):
        clock = times.tz_localize(None).to_numpy()
        known = clock[~np.isnat(clock)]
        units: Iterable[Any] = ("D", "m", "s", "ms", "us", "ns")
        unit = next(unit for unit in units if (known.astype(f"M8[{unit}]") == known).all())
        return [text.replace("T", " ") for text in np.datetime_as_string(clock, unit)]
    return [short(time) for time in times]


def times_at(source: Source, samples: np.ndarray) -> pd.Index | None:
    """The times of these samples of the selection, if the input has a time coordinate."""
    probes = np.zeros(len(samples), EVENT)
    for name in ("index", "index_low", "index_high"):
        probes[name] = samples
    table = source.table(probes, position=False)
    return pd.Index(table["time"]) if "time" in table else None


def finite(values: np.ndarray) -> list[float | None]:
    """For JSON, which has neither NaN nor infinity."""
    values = np.clip(values.astype(float), np.finfo(float).min, np.finfo(float).max)
    return [None if value != value else value for value in values.tolist()]
