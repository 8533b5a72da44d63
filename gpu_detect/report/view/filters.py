"""Which events the page's filters leave."""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.report.labels import finite
from gpu_detect.report.result import Result

HISTOGRAM_BARS = 40


class Filter(NamedTuple):
    samples: range
    channels: range
    search: str  # part of a channel's name
    kind: int  # an order, or -1 for all
    score: float  # the least
    size: float


class Sieve:
    def __init__(self, result: Result) -> None:
        self.result, self.names = result, pd.Series(result.names, dtype="string[pyarrow]")
        size = np.nan_to_num(np.abs(result.column("size")), posinf=np.inf, copy=False)
        if result.run.settings.measure == "spread":  # a ratio counts the same either way up
            with np.errstate(divide="ignore"):
                size = np.maximum(size, 1 / size)
        self.size = size
        # The map, the lists and each page of the table all ask for the same rows.
        self._kept_rows, self._turn = lru_cache(2)(self._rows), threading.Lock()
        self.channels = lru_cache(2)(self._channels)

    def rows(self, wanted: Filter) -> np.ndarray:
        with self._turn:  # since they ask at the same moment
            return self._kept_rows(wanted)

    def _channels(self, channels: range, search: str) -> np.ndarray:
        """Whether each channel passes."""
        passes = np.zeros(len(self.names), bool)
        names = self.names[channels.start : channels.stop]
        found = names.str.contains(search, case=False, regex=False) if search else True
        passes[channels.start : channels.stop] = found
        return passes

    def _rows(self, wanted: Filter) -> np.ndarray:
        index, channel = self.result.index, self.result.channel
        passes = self.within_limits(wanted, slice(None))
        passes &= (index >= wanted.samples.start) & (index < wanted.samples.stop)
        if not (channels := self.channels(wanted.channels, wanted.search)).all():
            passes &= channels[channel]
        return np.flatnonzero(passes)

    def within_limits(self, wanted: Filter, rows: Any) -> np.ndarray:
        """Whether each of these events passes by its kind, score and size."""
        passes = (self.result.score[rows] >= wanted.score) & (self.size[rows] >= wanted.size)
        return passes if wanted.kind < 0 else passes & (self.result.order[rows] == wanted.kind)


def histogram(values: np.ndarray) -> dict[str, Any]:
    """On a logarithmic scale, for the slider that sets a limit on these values."""
    logarithms = np.log(values[(values > 0) & (values < np.inf)])
    if not len(logarithms):
        return {"ends": [1, 1], "counts": []}
    ends = logarithms.min(), max(logarithms.max(), logarithms.min() + 0.01)
    counts = np.histogram(logarithms, HISTOGRAM_BARS, ends)[0]
    return {"ends": finite(np.exp(ends)), "counts": counts.tolist()}
