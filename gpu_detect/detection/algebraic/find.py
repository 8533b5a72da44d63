"""Subtract the trend's sinusoids and exponentials, find the changes, and solve their onsets."""

from typing import Any, cast

import numpy as np

from gpu_detect.detection import adaptive
from gpu_detect.detection.algebraic.batch import Batch, Found
from gpu_detect.detection.algebraic.model import Model
from gpu_detect.detection.algebraic.onsets import with_onsets
from gpu_detect.detection.algebraic.paper import holds_one, published_rule
from gpu_detect.detection.algebraic.shaped import transients
from gpu_detect.detection.algebraic.trends import detrended, may_be_pulled
from gpu_detect.detection.events import EVENT
from gpu_detect.kernels.contract import Backend, choose_units

# An onset this little after a sample is on it.
SNAP = 0.02
MOST_REFITS = 3


def find(
    backend: Any, samples: Any, times: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """The events of each row, indexed from the row's start, and its count of present samples.

    `times` is each sample's absolute time in sampling intervals.
    """
    step = max(1, backend.BATCH_SAMPLES // len(times))
    tables, present = [], []
    for first in range(0, len(samples), step):
        events, counts = _in_batch(backend, samples[first : first + step], times, model)
        events["channel"] += first
        tables.append(events)
        present.append(counts)
    return np.concatenate(tables), np.concatenate(present)


def _in_batch(
    backend: Any, samples: Any, times: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    units = choose_units(samples)
    batch = Batch.of(backend, samples, units, times)
    if model.trend.is_polynomial:
        found = _changes(batch, model)
    else:
        found = _changes(detrended(batch, model, []), model)
        for channel, changes in enumerate(found):
            if may_be_pulled(model, len(times), changes):
                found[channel] = _refitted(batch.only(channel), model, changes)
    return _as_events(found, times, units.scale), batch.counts


def _refitted(batch: Batch, model: Model, found: list[Found]) -> list[Found]:
    """Fit a lone channel's trend between its changes, and again if some were the last fit's own."""
    for _ in range(MOST_REFITS):
        before, (found,) = found, _changes(detrended(batch, model, found), model)
        if len(found) >= len(before):
            break
    return found


def _changes(batch: Batch, model: Model) -> list[list[Found]]:
    if model.settings.method == "paper":
        found = published_rule(batch, model)
        if not model.jumps_at_once:
            return found
    else:
        found = _adaptive(batch, model)
        if model.is_transient:
            return transients(batch, model, found)
        if model.windows[0] >= model.shortest_window:
            for channel in np.flatnonzero(batch.is_exact).tolist():
                found[channel] = _exact_first(batch.only(channel), model, found[channel])
    return [list(with_onsets(batch.only(row), model, one)) for row, one in enumerate(found)]


def _exact_first(batch: Batch, model: Model, adapted: list[Found]) -> list[Found]:
    """Without noise there is nothing to adapt to, and the published rule is exact."""
    (exact,) = published_rule(batch, model)
    others = [one for one in adapted if not holds_one(exact, one.onset, one.window)]
    return sorted(exact + others)


def _adaptive(batch: Batch, model: Model) -> list[list[Found]]:
    ticks = batch.times if batch.has_holes else None
    sweeper = cast(Backend, batch.backend)  # every back end has both sets of kernels
    events, _ = adaptive.find(sweeper, batch.values, ticks, model.plain, model.length)
    # It cannot know the rounding of the samples that these values came from.
    effect = np.abs(events["size"]) * (events["window"] / 8) ** events["order"]
    found: list[list[Found]] = [[] for _ in range(len(batch.values))]
    for event in events[effect > batch.rounding[events["channel"]]]:
        places = [event[name] for name in ("index", "index_low", "index_high")]
        onset, low, high = batch.times[places] - (0.0 if event["order"] else 0.5)
        kind = (event[name].item() for name in ("order", "size", "score", "window"))
        found[event["channel"]].append(Found(onset, low, high, *kind))
    return [sorted(changes) for changes in found]


def _as_events(found: list[list[Found]], times: np.ndarray, scale: np.ndarray) -> np.ndarray:
    channel = np.repeat(np.arange(len(found)), list(map(len, found)))
    rows = np.array([one for changes in found for one in changes]).reshape(-1, len(Found._fields))
    column = dict(zip(Found._fields, rows.T, strict=True))
    events = np.zeros(len(rows), EVENT)
    events["channel"], events["size"] = channel, column["size"] / scale[channel]
    for name in ("order", "score", "window"):
        events[name] = column[name]
    for name, place in (("index", "onset"), ("index_low", "low"), ("index_high", "high")):
        first_after = np.searchsorted(times, np.ceil(column[place] - SNAP).astype(np.int64))
        events[name] = np.clip(first_after, 1, len(times) - 1)
    after, before = times[events["index"]], times[events["index"] - 1]
    events["position"] = events["index"] - (after - column["onset"]) / (after - before)
    return events
