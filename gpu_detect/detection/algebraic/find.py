"""Subtract the trend's sinusoids and exponentials, find the changes, and solve their onsets."""

from typing import Any

import numpy as np

from gpu_detect.algebra.signals import settling_time
from gpu_detect.detection import adaptive
from gpu_detect.detection.algebraic.batch import Batch, Found
from gpu_detect.detection.algebraic.cycles import cell_length, groups, without_cycles
from gpu_detect.detection.algebraic.decays import without_decays
from gpu_detect.detection.algebraic.model import Model
from gpu_detect.detection.algebraic.onsets import with_onsets
from gpu_detect.detection.algebraic.paper import published_rule
from gpu_detect.detection.algebraic.shaped import transients
from gpu_detect.detection.events import EVENT
from gpu_detect.kernels.contract import Units, choose_units, to_host

# Samples are taken to be exact to no more than this share of their size, having been computed.
ROUNDING = 2.0**-46
# Of a sinusoid or an exponential, this share may be left after subtraction.
LEFT_OVER = 1e-6
# A trend's fit is robust to changes if it has this many cells for each. Otherwise it is repeated.
CELLS_PER_CHANGE, FEWEST_CELLS = 4, 32
# An onset this little after a sample is on it.
SNAP = 0.02


def find(
    backend: Any, samples: Any, times: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """The events of each row, indexed from the row's start, and its count of present samples.

    `times` is each sample's absolute time in sampling intervals.
    """
    units = choose_units(samples)
    precision = max(
        float(np.finfo(samples.dtype).eps) if samples.dtype.kind == "f" else 0, ROUNDING
    )
    events, present = [np.empty(0, EVENT)], np.zeros(len(samples), np.int64)
    step = max(1, backend.BATCH_SAMPLES // samples.shape[1])
    for first in range(0, len(samples), step):
        rows = slice(first, first + step)
        values = backend.bridge(samples[rows], Units(units.origin[rows], units.scale[rows]), 0)
        present[rows] = to_host(np.sum(~np.isnan(values), axis=1))
        batch = Batch(backend, values, times, precision * _magnitude(backend, values))
        for channel, found in enumerate(_search(batch, model), first):
            events.append(_as_events(found, times, channel, units.scale[channel]))
    return np.concatenate(events), present


def _magnitude(backend: Any, values: Any) -> np.ndarray:
    """Of each channel's larger values, but not of a few absurd ones."""
    heights = np.sort(backend.block_peaks(values, max(values.shape[1] // 64, 1)).height, axis=1)
    lesser = np.minimum((heights > 0).sum(axis=1) // 4, heights.shape[1] - 1)
    return np.maximum(heights[np.arange(len(heights)), -1 - lesser], 2.0**-400)


def _search(batch: Batch, model: Model) -> list[list[Found]]:
    if model.trend.is_polynomial:
        return _changes(batch, model)
    found = _changes(_detrended(batch, model, np.empty(0)), model)
    for channel, changes in enumerate(found):
        if changes and _is_fragile(model, len(batch.times), len(changes)):
            onsets = np.array([one.onset for one in changes])
            settled = np.arange(0, 9, 4) * settling_time(model.changes[0])
            cuts = np.ceil(onsets[:, None] + [-1, 1, *settled]).ravel()
            (found[channel],) = _changes(_detrended(batch.only(channel), model, cuts), model)
    return found


def _is_fragile(model: Model, length: int, changes: int) -> bool:
    """Whether changes may have pulled on the trend, so that it is worth fitting between them."""
    cell = max(
        (cell_length(group, model.cell_degree) for group in groups(model.trend.periods)), default=1
    )
    return bool(model.trend.rates) or length / cell < max(CELLS_PER_CHANGE * changes, FEWEST_CELLS)


def _detrended(batch: Batch, model: Model, cuts: np.ndarray) -> Batch:
    rates, degree = model.trend.rates, model.cell_degree

    def less_cycles(values: Any) -> Any:
        for group in groups(model.trend.periods):
            values = without_cycles(batch._replace(values=values), group, degree, cuts)
        return values

    def less_decays(values: Any) -> Any:
        return without_decays(batch._replace(values=values), rates, degree, cuts)

    values = less_cycles(batch.values)
    if rates:
        cleaned = less_decays(values)
        if model.trend.periods:  # each fit is better without the other's terms
            cleaned = less_decays(
                less_cycles(batch.values - (values - cleaned)) + (values - cleaned)
            )
        values = cleaned
    removed = batch.backend.block_peaks(batch.values - values, len(batch.times)).height[:, 0]
    typical = batch.rounding / ROUNDING
    return batch._replace(
        values=values, rounding=np.maximum(batch.rounding, LEFT_OVER * np.minimum(removed, typical))
    )


def _changes(batch: Batch, model: Model) -> list[list[Found]]:
    if model.settings.method == "paper":
        found = published_rule(batch, model)
        if not model.shape or len(model.changes) == 1:
            return found
    else:
        found = _adaptive(batch, model)
        if model.is_transient:
            return transients(batch, model, found)
    return [list(with_onsets(batch.only(row), model, one)) for row, one in enumerate(found)]


def _adaptive(batch: Batch, model: Model) -> list[list[Found]]:
    times = batch.times
    ticks = times if times[-1] - times[0] >= len(times) else None
    events, _ = adaptive.find(batch.backend, batch.values, ticks, model.plain, model.length)
    effect = np.abs(events["size"]) * (events["window"] / 8.0) ** events["order"]
    events = events[effect > batch.rounding[events["channel"]]]
    lag = np.where(events["order"] == 0, 0.5, 0)
    onset, low, high = (times[events[name]] - lag for name in ("index", "index_low", "index_high"))
    columns = onset, *(events[name] for name in ("order", "size", "score", "window")), low, high
    found: list[list[Found]] = [[] for _ in range(len(batch.values))]
    for channel, *row in zip(
        events["channel"].tolist(), *(c.tolist() for c in columns), strict=True
    ):
        found[channel].append(Found(*row))
    return [sorted(changes) for changes in found]


def _as_events(found: list[Found], times: np.ndarray, channel: int, scale: float) -> np.ndarray:
    events = np.zeros(len(found), EVENT)
    if not found:
        return events
    onset, order, size, score, window, low, high = np.array(found).T

    def index(time: np.ndarray) -> np.ndarray:
        return np.minimum(
            np.searchsorted(times, np.ceil(time - SNAP).astype(np.int64)), len(times) - 1
        )

    events["channel"], events["order"], events["window"] = channel, order, window
    events["size"], events["score"] = size / scale, score
    events["index"], events["index_low"], events["index_high"] = (
        index(onset),
        index(low),
        index(high),
    )
    after = np.maximum(index(onset), 1)
    events["position"] = after - (times[after] - onset) / (times[after] - times[after - 1])
    return events
