"""`residual`: the paper's v at every window position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from gpu_detect.sources.labels import given_axis, is_dated, named_time_axis
from gpu_detect.sources.signals import as_signal, is_a, is_lazy, real_array, unmasked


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
    stays lazy, and a CuPy array stays on its device.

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

    samples, axis = _samples(x, chosen.axis)
    if samples.shape[axis] < one.window:
        raise InputError(
            f"a window of {one.window} does not fit in {samples.shape[axis]} samples. "
            "Choose a shorter window, or another axis"
        )
    filter = delay_filters(one.window, model, change, chosen.integrals).v
    run = _lazily if is_lazy(samples) else _slide
    return _dressed_as(x, run(samples, filter, axis, chosen.backend))


def _slide(samples: Any, filter: Filter, axis: int, backend: str) -> Any:
    with backends.placed(samples):
        samples = unmasked(samples)
        if samples.size == 0:
            return samples.astype(output_type(samples.dtype))
        kernels, moved = backends.load(backend, samples), np.moveaxis(samples, axis, -1)
        v = kernels.slide(moved.reshape(-1, moved.shape[-1]), filter)
        return np.moveaxis(v.reshape(moved.shape), -1, axis)


def _lazily(samples: Any, filter: Filter, axis: int, backend: str) -> Any:
    if backend != "auto":
        backends.resolve(backend, samples if backends.on_device(samples) else None)
    window, dtype = len(filter.taps), output_type(samples.dtype)
    with backends.placed(samples), backends.placed(samples._meta):
        meta = samples._meta.astype(dtype)
    v = samples.rechunk({axis: _merged(samples.chunks[axis], window)}).map_overlap(
        _slide,
        depth={axis: window // 2},
        boundary="none",
        meta=np.ma.getdata(meta) if np.ma.isMaskedArray(meta) else meta,
        dtype=dtype,
        filter=filter,
        axis=axis,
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


def _samples(x: Any, asked: int | str | None) -> tuple[Any, int]:
    """Physical values in the shape of `x`, and their time axis."""
    if is_a(x, "pandas", "DataFrame"):  # every cell keeps its place, where `detect` picks columns
        names = [axis.name for axis in x.axes]
        named = named_time_axis(names, list(map(is_dated, x.axes))) or 0
        return real_array(x.to_numpy()), named if asked is None else given_axis(asked, names)
    if not is_a(x, "xarray", "DataArray") and not is_a(x, "pandas", "Series"):
        samples = real_array(x)
        return samples, given_axis(-1 if asked is None else asked, [None] * samples.ndim)
    values, labels, _ = as_signal(x, asked)
    if values.size != x.size:
        raise InputError("residual takes no ragged array. Give each station a row of its own")
    if is_a(x, "pandas", "Series"):
        return values[0], 0
    channels = [dimension.name for dimension in labels.dimensions]
    axis = next(n for n, name in enumerate(x.dims) if str(name) not in channels)
    return np.moveaxis(values, -1, axis), axis


def _dressed_as(x: Any, v: Any) -> Any:
    """With the labels of `x`, if it has any."""
    if is_a(x, "xarray", "DataArray"):
        return type(x)(v, x.coords, x.dims, x.name)
    if is_a(x, "pandas", "DataFrame"):
        return type(x)(v, x.index, x.columns)
    return type(x)(v, x.index, name=x.name) if is_a(x, "pandas", "Series") else v
