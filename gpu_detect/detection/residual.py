"""`residual`: the paper's v at every window position."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.algebra.filters import Filter
from gpu_detect.algebra.model_taps import delay_filters
from gpu_detect.algebra.models import (
    HIGHEST_ORDER,
    USUAL_DEGREE,
    parse_shape,
    parse_trend,
    power,
    refuse_cycles,
)
from gpu_detect.errors import InputError
from gpu_detect.kernels import backends
from gpu_detect.kernels.contract import output_type
from gpu_detect.options import Options, explaining_keywords, integer, option
from gpu_detect.settings import WIDEST_WINDOW, Settings
from gpu_detect.sources.errors import TooShort
from gpu_detect.sources.signals import (
    corrected,
    is_a,
    is_lazy,
    is_table,
    meta_of,
    physical,
    unmasked,
)

Slide = Callable[[Any], Any]  # from samples to v, both with time last


@dataclass(frozen=True)
class _OneFilter(Options):
    window: int = option(256, integer(4, WIDEST_WINDOW), "samples in the window")
    order: int | None = option(None, integer(0, HIGHEST_ORDER), "the derivative that jumps")


@explaining_keywords("residual has no setting")
def residual(
    x: Any,
    *,
    window: int = _OneFilter.window,
    trend: int | str | Sequence[int | str] | None = None,
    order: int | None = None,
    shape: str | None = None,
    integrals: int | None = None,
    axis: int | str | None = None,
    backend: str = Settings.backend,
) -> Any:
    """The paper's v at every window position, as an array of the same kind and shape as `x`.

    A change at index i makes v cross zero at i. v is scaled so that white noise keeps its
    deviation, and is NaN where the window does not fit or holds a missing sample. A Dask array
    stays lazy, and a CuPy array stays on its device. `x` is read as by `detect`. In a table, the
    columns that are not channels, such as the time, come back as they are.

    window: samples in the window.
    trend: what to annihilate: a polynomial degree, by default 1, or a sum such as "1 + sin(20)".
    order: the derivative that jumps. By default 0, a step.
    shape: a change that takes time, in place of `order`, such as "settle(40)".
    integrals: how many iterated integrals. By default, the fewest with which v crosses zero.
    axis, backend: as for `detect`.

    >>> import numpy as np, gpu_detect as gd
    >>> t = np.arange(1000)
    >>> v = gd.residual(0.01 * t + 3 * (t >= 400), window=128)
    >>> print(v[399] < 0 < v[401], abs(v[700]) < 1e-9)
    True True
    """
    given = dict(locals(), method="paper")
    one, chosen = _OneFilter.pick(given), Settings.pick(given)
    change = parse_shape(chosen.shape) if chosen.shape else power(one.order or 0)
    if one.order not in (None, change.order):
        raise InputError("shape and order both say what change to annihilate. Give only one")
    model = parse_trend(chosen.trend)
    refuse_cycles(model, "residual")
    model = replace(model, degree=USUAL_DEGREE) if model.degree is None else model

    filter, notes = delay_filters(one.window, model, change, chosen.integrals).v, list[str]()

    def slide(samples: Any) -> Any:
        return (_lazily if is_lazy(samples) else _slide)(samples, filter, chosen.backend)

    if isinstance(x, pd.Series) and x.index.nlevels > 1:  # a level may name sensors
        v = _of_table(x.to_frame(), chosen.axis, one.window, slide, notes).iloc[:, 0].rename(x.name)
    else:
        v = (_of_table if is_table(x) else _of_array)(x, chosen.axis, one.window, slide, notes)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return v


def _of_array(x: Any, axis: int | str | None, window: int, slide: Slide, notes: list[str]) -> Any:
    try:
        (values, labels, found), time = physical(x, axis)
    except TooShort:  # for `detect`, but perhaps not for this window
        (values, labels, found), time = physical(x, -1)
    if is_a(x, "xarray", "Dataset"):
        from gpu_detect.sources.arrays.in_memory import signal_in

        x = signal_in(x, [])[1].array
    if is_a(x, "xarray", "DataArray") and values.ndim != x.ndim:
        raise InputError("residual takes no ragged array. Give each station a row of its own")
    _refuse_if_short(values.shape[-1], window)
    notes += found
    v = slide(corrected(values, labels))
    if isinstance(x, pd.Series):
        return type(x)(v[0], x.index, name=x.name)
    v = v.transpose(*range(time), v.ndim - 1, *range(time, v.ndim - 1))
    return type(x)(v, x.coords, x.dims, x.name) if is_a(x, "xarray", "DataArray") else v


def _of_table(x: Any, axis: int | str | None, window: int, slide: Slide, notes: list[str]) -> Any:
    """Each reading's v takes its place. In a long table, the window runs over one sensor's rows."""
    from gpu_detect.sources.tables.in_memory import as_frame, by_sensor

    frame, is_across = as_frame(x, axis)
    frame = frame.T if is_across else frame
    _refuse_if_short(len(frame), window)
    # Columns are matched by their labels, and Booleans count as samples, as in an array.
    given = frame if frame.columns.is_unique else frame.set_axis(range(frame.shape[1]), axis=1)
    if flags := given.select_dtypes("bool").columns.tolist():
        given = given.astype(dict.fromkeys(flags, np.float32))
    parts = by_sensor(given, notes)
    _, first, labels = parts[0]
    v = np.full((len(first), len(frame)), np.nan, output_type(first.dtype))
    for rows, values, own in parts:
        if values.shape[1] >= window:
            v[:, rows] = slide(corrected(values, own))
    names = frame.columns[given.columns.get_indexer(labels.dimensions[0].labels)]
    if is_across:
        names, v = frame.index, _with_columns(frame, names, v).to_numpy()
    return _with_columns(x, names, v)


def _with_columns(x: Any, names: pd.Index, values: np.ndarray) -> Any:
    """A table like `x`, with other values in the columns of these names."""
    if isinstance(x, pd.DataFrame):
        if len(names) == x.shape[1]:
            return type(x)(values.T, x.index, x.columns)
        result, places = x.copy(deep=False), np.flatnonzero(x.columns.isin(names))
        if len(places) > len(names):
            raise InputError("a channel has the name of a column that is none. Rename either")
        result.isetitem(places, values.T)
        return result
    import pyarrow as pa

    table, new = pa.table(x), dict(zip(map(str, names), values, strict=True))
    columns = [new.get(name, table.column(n)) for n, name in enumerate(table.column_names)]
    table = pa.table(columns, table.column_names)
    return type(x)(table) if is_a(x, "polars", "DataFrame") else table


def _refuse_if_short(length: int, window: int) -> None:
    if length < window:
        raise InputError(
            f"a window of {window} does not fit in {length} samples. "
            "Choose a shorter window, or another axis"
        )


def _slide(samples: Any, filter: Filter, backend: str) -> Any:
    with backends.placed(samples):
        samples = unmasked(samples)
        if samples.size == 0:
            return samples.astype(output_type(samples.dtype))
        rows = samples.reshape(-1, samples.shape[-1])
        return backends.load(backend, samples).slide(rows, filter).reshape(samples.shape)


def _lazily(samples: Any, filter: Filter, backend: str) -> Any:
    if backend != "auto":
        backends.resolve(backend, samples if backends.on_device(samples) else None)
    window, dtype, time = len(filter.taps), output_type(samples.dtype), samples.ndim - 1
    with backends.placed(samples):  # waits for the caller's stream, which Dask's threads would not
        meta = meta_of(samples, dtype)
    v = samples.rechunk({time: _merged(samples.chunks[time], window)}).map_overlap(
        _slide,
        depth={time: window // 2},
        boundary="none",
        meta=meta,
        dtype=dtype,
        filter=filter,
        backend=backend,
    )
    return v.rechunk(samples.chunks)


def _merged(chunks: tuple[int, ...], shortest: int) -> tuple[int, ...]:
    """Join neighbouring chunks until each is long enough to lend its neighbours their overlap."""
    merged = [0]
    for chunk in chunks:
        if merged[-1] >= shortest:
            merged.append(0)
        merged[-1] += chunk
    if merged[-1] < shortest:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)
