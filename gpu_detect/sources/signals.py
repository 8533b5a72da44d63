"""Whatever holds a signal in memory, as an array with time last and its labels."""

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.kernels.backends import on_device, placed
from gpu_detect.sources.angles import full_circle, unwrap
from gpu_detect.sources.doubts import doubts
from gpu_detect.sources.frames import as_numbers, frame_signal, is_table, row_times
from gpu_detect.sources.labels import (
    Dimension,
    Labels,
    dimension,
    given_axis,
    last_axis,
)

# A block that is transposed within the processor's cache.
CACHED_ROWS, CACHED_SAMPLES = 256, 1 << 15


class Signal(NamedTuple):
    values: Any  # a NumPy, masked, CuPy or Dask array: a view of the caller's wherever possible
    labels: Labels
    notes: list[str]  # what the user should be told


def as_signal(x: Any, axis: int | str | None = None, is_block: bool = False) -> Signal:
    """With `is_block`, `x` is part of a stream, so what depends on its other parts is not done."""
    values, time, labels, notes = physical(x, axis, is_block)
    values = values.transpose(*range(time), *range(time + 1, values.ndim), time)
    if not is_block:
        if type(values) is np.ndarray and not is_table(x):  # tables take their codes as missing
            notes += doubts(values, labels)
        if labels.times:
            labels.times.skip_repeats(is_in_memory=True)
        if labels.needs_correcting:
            values = _corrected(values, labels)
    return Signal(values, labels, notes + (labels.times.sampling.notes if labels.times else []))


def physical(
    x: Any, axis: int | str | None, is_block: bool = False
) -> tuple[Any, int, Labels, list[str]]:
    """The values with any packing undone, their time axis, their labels, and notes."""
    notes: list[str] = []
    if isinstance(x, pd.Series):
        given_axis(axis or 0, ["index" if x.index.name is None else x.index.name])
        label = None if x.name is None else pd.Index([x.name], tupleize_cols=False)
        values = real_array(x.to_numpy() if x.dtype.kind not in "biuf" else as_numbers(x))
        labels = Labels((Dimension("channel", 1, label),), row_times(x.index), full_circle(x.name))
        return values[None], 1, labels, notes
    if is_a(x, "xarray", "DataArray", "Dataset"):
        from gpu_detect.sources.labelled import from_xarray  # and all that reads files

        return from_xarray(x, axis)
    if not isinstance(x, np.ndarray) and is_table(x):
        values, labels = frame_signal(x, axis, notes, is_block)
        return values, 1, labels, notes
    values = real_array(x)
    shape = values.shape
    time = last_axis(shape, notes) if axis is None else given_axis(axis, [None] * len(shape))
    others = [dimension(None, n, size, None, notes) for n, size in enumerate(shape) if n != time]
    return values, time, Labels(tuple(others)), notes


def _corrected(values: Any, labels: Labels) -> Any:
    """With repeated records missing and directions unwrapped, in the same kind of array."""
    dtype = np.dtype(np.float64) if labels.circle else float_type(values.dtype)
    if is_lazy(values):
        whole = values.rechunk({n: "auto" for n in range(values.ndim - 1)} | {values.ndim - 1: -1})
        return whole.map_blocks(partial(_corrected, labels=labels), meta=meta_of(values, dtype))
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
