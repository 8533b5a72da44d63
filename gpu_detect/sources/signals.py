"""Whatever holds a signal in memory, as an array with time last and its labels."""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.kernels.backends import on_device
from gpu_detect.sources.frames import as_numbers, frame_signal, row_times
from gpu_detect.sources.labels import (
    Dimension,
    Labels,
    dimension,
    given_axis,
    is_dated,
    last_axis,
    named_time_axis,
)
from gpu_detect.sources.times import Times

# A block that is transposed within the processor's cache.
CACHED_ROWS, CACHED_SAMPLES = 256, 1 << 15


class Signal(NamedTuple):
    values: Any  # a NumPy, masked, CuPy or Dask array: a view of the caller's wherever possible
    labels: Labels
    notes: list[str]  # what the user should be told


def as_signal(x: Any, axis: int | str | None = None) -> Signal:
    notes: list[str] = []
    if isinstance(x, pd.Series):
        given_axis(axis or 0, ["index" if x.index.name is None else x.index.name])
        label = None if x.name is None else pd.Index([x.name], tupleize_cols=False)
        values = real_array(x.to_numpy() if x.dtype.kind not in "biuf" else as_numbers(x))
        labels = Labels((Dimension("channel", 1, label),), row_times(x.index))
        values = values[None]
    elif isinstance(x, pd.DataFrame):
        values, labels = frame_signal(x, axis, notes)
    elif is_a(x, "xarray", "Dataset"):
        return as_signal(_only_variable(x), axis)
    elif is_a(x, "xarray", "DataArray"):
        values, labels = _from_xarray(x, axis, notes)
    else:
        values = real_array(x)
        shape = values.shape
        time = last_axis(shape, notes) if axis is None else given_axis(axis, [None] * len(shape))
        others = [dimension(None, n, size, None, notes) for n, size in enumerate(shape)]
        values, labels = _time_last(values, time), Labels((*others[:time], *others[time + 1 :]))
    return Signal(values, labels, notes + (labels.times.sampling.notes if labels.times else []))


def is_lazy(array: Any) -> bool:
    return is_a(array, "dask.array", "Array")


def real_array(x: Any) -> Any:
    """`x` as an array of real numbers. An array is not copied, moved or computed."""
    if isinstance(x, str | bytes) or hasattr(x, "__fspath__"):
        raise InputError("the signal is text or a path. Give an array, or use scan() for a file")
    if is_lazy(x):
        x = x[...].compute_chunk_sizes() if np.isnan(x.shape).any() else x
    elif not (on_device(x) or isinstance(x, np.ma.MaskedArray)):
        holds_masks = isinstance(x, list | tuple) and x and isinstance(x[0], np.ma.MaskedArray)
        try:
            x = np.ma.array(x) if holds_masks else np.asarray(x)
            if x.dtype == object and x.ndim:
                x = np.where(pd.isna(x), np.nan, x).astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the signal is not an array of numbers with channels of one length: {error}"
            ) from None
    if x.ndim == 0:
        raise InputError(f"the signal is a single {type(x.item()).__name__}. Give an array")
    refuse_unreal(x.dtype, "the signal")
    return x


def refuse_unreal(dtype: np.dtype, what: str) -> None:
    if dtype.kind == "c":
        raise InputError(f"{what} holds complex numbers. Give their real part or their magnitude")
    if dtype.kind not in "biuf":
        held = {"M": "dates", "m": "durations", "V": "records"}.get(dtype.kind, "text or objects")
        raise InputError(f"{what} is not numeric: it holds {held}. Give an array of real numbers")


def float_type(dtype: np.dtype) -> np.dtype:
    """The type that holds these samples once some of them are NaN."""
    return np.result_type(dtype, np.float32)


def unmasked(samples: Any) -> Any:
    """Samples as the kernels take them: numbers, with NaN in place of masked values."""
    if isinstance(samples, np.ma.MaskedArray):
        mask, samples = samples.mask, np.asarray(samples.data)
        if mask.any():
            samples = samples.astype(float_type(samples.dtype))
            samples[mask] = np.nan
    return samples.view(np.uint8) if samples.dtype.kind == "b" else samples


def by_rows(samples: Any) -> Any:
    """Host samples with each channel contiguous. NumPy's own transposing copy is much slower."""
    if not isinstance(samples, np.ndarray) or abs(samples.strides[1]) <= samples.itemsize:
        return samples
    result = np.empty(samples.shape, samples.dtype)
    step = CACHED_SAMPLES // min(len(samples), CACHED_ROWS)
    for row in range(0, len(samples), CACHED_ROWS):
        for start in range(0, samples.shape[1], step):
            block = slice(row, row + CACHED_ROWS), slice(start, start + step)
            result[block] = samples[block]
    return result


def is_a(x: Any, module: str, *kinds: str) -> bool:
    """isinstance, without importing a library that `x` cannot come from."""
    return any(isinstance(x, getattr(sys.modules.get(module), kind, ())) for kind in kinds)


def _time_last(values: Any, time: int) -> Any:
    return values.transpose(*range(time), *range(time + 1, values.ndim), time)


def _only_variable(dataset: Any) -> Any:
    names = list(dataset.data_vars)
    if len(names) != 1:
        raise InputError(
            f"the dataset holds the variables {names}. Give one of them, as dataset[name], "
            "or all as channels, as dataset.to_dataarray()"
        )
    return dataset[names[0]]


def _from_xarray(array: Any, axis: int | str | None, notes: list[str]) -> tuple[Any, Labels]:
    values, names = real_array(array.data), list(array.dims)
    along = [
        {key: coord for key, coord in array.coords.items() if coord.dims == (name,)}
        for name in names
    ]
    dates = [
        next((c.to_index() for c in coords.values() if c.dtype.kind == "M"), None)
        for coords in along
    ]
    indexes = [
        coords[name].to_index() if name in coords else None
        for name, coords in zip(names, along, strict=True)
    ]
    if axis is not None:
        time = given_axis(axis, names)
    else:
        # A station's date of installation does not make the stations a time axis.
        named = named_time_axis(names, list(map(is_dated, indexes)))
        if named is None:
            named = named_time_axis([None] * len(names), [d is not None for d in dates])
        time = last_axis(values.shape, notes) if named is None else named
    times = indexes[time] if dates[time] is None or is_dated(indexes[time]) else dates[time]
    others = []
    for n, (name, labels) in enumerate(zip(names, indexes, strict=True)):
        if n != time:
            words = (pd.Index(c.values) for c in along[n].values() if c.dtype.kind in "OSTU")
            labels = next(words, None) if labels is None else labels
            others.append(dimension(name, n, values.shape[n], as_text(labels), notes))
    units = array[names[time]].attrs.get("units") if names[time] in array.coords else None
    stamps = None if times is None else Times.of(times.to_flat_index(), units)
    return _time_last(values, time), Labels(tuple(others), stamps)


def as_text(labels: pd.Index | None) -> pd.Index | None:
    """Labels that were stored as bytes, as text."""
    if labels is None or labels.inferred_type != "bytes":
        return labels
    return pd.Index([label.decode(errors="replace").strip() for label in labels])
