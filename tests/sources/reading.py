"""Small inputs, and a source's contents as plain arrays."""

import numpy as np
import pandas as pd
import xarray as xr

from gpu_detect.kernels.contract import EVENT
from gpu_detect.sources.angles import unwrap
from gpu_detect.sources.open import open_source
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.signals import corrected
from gpu_detect.sources.tables import table_contents

STEP_AT = 400


def opened(location, axis=None, **options):
    return open_source(location, ReadOptions(**options), axis)


def everything(source):
    """With directions unwrapped, as a scan's tasks do it."""
    values = source.read(tuple(slice(0, side) for side in source.channel_shape), 0, source.length)
    circles = source.circles(np.arange(len(values)))
    return unwrap(values, circles) if circles.any() else values


def rows_for(source, channels, indices):
    """The table of events at these channels and samples of the selection."""
    events = np.zeros(len(channels), EVENT)
    events["channel"], events["index"] = channels, indices
    return source.table(events, position=False)


def stations(length=1000):
    """Three labelled channels, time first. The second steps up by 2."""
    values = np.random.default_rng(0).normal(20, 0.1, (length, 3))
    values[STEP_AT:, 1] += 2
    times = pd.date_range("2024-03-01", periods=length, freq="min", unit="ns")
    coords = {"time": times, "station": ["Aa", "Bé", "Cc"]}
    return xr.DataArray(values, coords, ("time", "station"), name="level")


def read_table(path, options, across=False):
    """All the channels as a frame, indexed by ascending time or by row, and the notes."""
    contents = table_contents(path, options, across)
    store, times = contents.variable, contents.labels.times
    index = times.at(np.arange(times.length)) if times else None
    values = corrected(store.read_all(), contents.labels)
    return pd.DataFrame(values.T, index, store.names), [*contents.notes]
