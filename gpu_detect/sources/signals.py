"""Whatever holds a signal in memory, as an array with time last and its labels."""

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.kernels.backends import on_device, placed
from gpu_detect.sources.angles import full_circle, unwrap
from gpu_detect.sources.codes import doubts
from gpu_detect.sources.labels import Dimension, Labels, dimension, given_axis, last_axis
from gpu_detect.sources.times import Times

# A block that is transposed within the processor's cache.
CACHED_ROWS, CACHED_SAMPLES = 256, 1 << 15


class Signal(NamedTuple):
    values: Any  # a NumPy, masked, CuPy or Dask array: a view of the caller's wherever possible
    labels: Labels
    notes: list[str]  # what the user should be told


def as_signal(x: Any, axis: int | str | None = None, is_block: bool = False) -> Signal:
    """With `is_block`, `x` is part of a stream, so what depends on its other parts is not done."""
    (values, labels, notes), _ = physical(x, axis)
    if not is_block:
        if type(values) is np.ndarray and not is_table(x):  # tables take their codes as missing
            notes += doubts(values, labels)
        if labels.times:
            labels.times.skip_repeats(is_in_memory=True)
        values = corrected(values, labels)
    return Signal(values, labels, notes + (labels.times.sampling.notes if labels.times else []))


def physical(x: Any, axis: int | str | None) -> tuple[Signal, int]:
    """The signal with any packing undone, and the axis on which its values had their time."""
    notes: list[str] = []
    if isinstance(x, pd.Series):
        given_axis(axis or 0, ["index" if x.index.name is None else x.index.name])
        label = None if x.name is None else pd.Index([x.name], tupleize_cols=False)
        values = real_array(x.to_numpy() if x.dtype.kind not in "biuf" else as_numbers(x))
        labels = Labels((Dimension("channel", 1, label),), row_times(x.index), full_circle(x.name))
        values, time = values[None], 1
    elif is_a(x, "xarray", "DataArray", "Dataset"):
        from gpu_detect.sources.arrays.in_memory import from_xarray  # and all that reads files

        values, time, labels = from_xarray(x, axis, notes)
    elif is_table(x):
        from gpu_detect.sources.tables.in_memory import from_table

        (values, labels), time = from_table(x, axis, notes), 1
    else:
        values = real_array(x)
        shape = values.shape
        time = last_axis(shape, notes) if axis is None else given_axis(axis, [None] * len(shape))
        sides = (dimension(None, n, size, None, notes) for n, size in enumerate(shape) if n != time)
        labels = Labels(tuple(sides))
    values = values.transpose(*range(time), *range(time + 1, values.ndim), time)
    return Signal(values, labels, notes), time


def is_table(x: Any) -> bool:
    """A pandas or polars DataFrame, an Arrow table, or another that gives Arrow its columns."""
    has_columns = hasattr(type(x), "columns") or hasattr(type(x), "schema")
    return isinstance(x, pd.DataFrame) or (has_columns and hasattr(x, "__arrow_c_stream__"))


def as_numbers(table: pd.Series | pd.DataFrame) -> np.ndarray:
    dtypes = {table.dtype} if isinstance(table, pd.Series) else set(table.dtypes)
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return table.to_numpy()
    return table.to_numpy(np.float64, na_value=np.nan)


def row_times(index: pd.Index) -> Times | None:
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            "the index has several levels. Unstack all but time, so that each channel is a column"
        )
    counts_rows = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return None if counts_rows and index.name is None else Times.of(index)


def corrected(values: Any, labels: Labels) -> Any:
    """With known repeats missing and directions unwrapped, in the same kind of array."""
    if not (labels.circle or (labels.times and labels.times.repeats)):
        return values
    dtype = np.dtype(np.float64) if labels.circle else float_type(values.dtype)
    if is_lazy(values):
        whole = values.rechunk({n: "auto" for n in range(values.ndim - 1)} | {values.ndim - 1: -1})
        return whole.map_blocks(partial(corrected, labels=labels), meta=meta_of(values, dtype))
    with placed(values):
        values = without_repeats(unmasked(values), labels)
        if labels.circle and on_device(values):
            return sys.modules["cupy"].asarray(unwrap(values.get(), labels.circle))
        return unwrap(values, labels.circle) if labels.circle else values


def without_repeats(values: Any, labels: Labels, start: int = 0) -> Any:
    """Values from sample `start` on, with time last. They are copied only if any is a repeat."""
    repeats = labels.times and labels.times.repeats
    if repeats and len(found := repeats.between(start, start + values.shape[-1])):
        values = values.astype(float_type(values.dtype))
        values[..., found - start] = np.nan
    return values


def meta_of(lazy: Any, dtype: np.dtype) -> Any:
    """Tells Dask of unmasked blocks of this type, on the host or the GPU as those of `lazy` are."""
    if not on_device(lazy):
        return np.empty((0,) * lazy.ndim, dtype)
    with placed(lazy._meta):
        return lazy._meta.astype(dtype)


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
