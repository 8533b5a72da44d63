"""Sweep a batch of channels on a back end, and search each on the host."""

from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.changes import CHANGE, SHORTEST
from gpu_detect.detection.adaptive.clock import clocks, indices
from gpu_detect.detection.adaptive.fit import WORK
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.noise import NOISE
from gpu_detect.detection.adaptive.plan import make_plan
from gpu_detect.detection.adaptive.search import search
from gpu_detect.detection.adaptive.survey import PADDING, PROBE, PROBES, ROWS
from gpu_detect.detection.adaptive.trace import Trace
from gpu_detect.detection.events import EVENT
from gpu_detect.kernels.compiled import entry
from gpu_detect.kernels.contract import BLOCK, WANTED, Backend, Sweep, Units, choose_units
from gpu_detect.kernels.scratch import scratch
from gpu_detect.settings import SHORTEST_SIGNAL, Settings

kernel = entry("detection/adaptive/*.py", "kernels/lanes.py", "kernels/cpu/clean.py")


def find(
    backend: Backend, samples: Any, ticks: np.ndarray | None, settings: Settings, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """The events of each row, indexed from the row's start, and its count of present samples.

    `length` is that of the whole channel, over which `false_alarms` is spent.
    """
    plan, bank = make_plan(settings, length)
    units = choose_units(samples)
    events, present = [np.empty(0, EVENT)], np.zeros(len(samples), np.int64)
    batch = max(1, backend.BATCH_SAMPLES // samples.shape[1])
    for first in range(0, len(samples), batch):
        rows = slice(first, first + batch)
        swept = backend.sweep(samples[rows], Units(units.origin[rows], units.scale[rows]), bank)
        changes = confirm(swept, ticks, plan, precision(samples.dtype))
        changes = changes[np.isin(changes["order"], settings.orders, kind="table")]
        found = as_events(changes, swept.gaps, units.scale[rows], plan)
        found["channel"] += first
        found["window"] = np.minimum(found["window"], length)
        events.append(found)
        present[rows] = swept.count
    return np.concatenate(events), present


def precision(dtype: np.dtype) -> float:
    """The relative rounding of samples, with room for float64 ones having been computed."""
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0, 2.0**-48)


def confirm(
    swept: Sweep, ticks: np.ndarray | None, plan: np.ndarray, rounding: float
) -> np.ndarray:
    """Search every channel, again and again until the searches lack no samples."""
    channels, blocks = swept.means.shape
    clock, clock_starts = clocks(swept.gaps, ticks, channels)
    starts = np.searchsorted(swept.candidates["channel"], np.arange(channels + 1))
    noise, work = scratch("noise", (1,), NOISE), scratch("work", (1,), WORK)
    noise["rounding"] = rounding
    variance = scratch("variance", (blocks, 3), np.float32)
    rows = scratch("rows", (ROWS, max(blocks, PROBES * PROBE) + PADDING), np.float32)
    changes = scratch("changes", (channels * (blocks * BLOCK // SHORTEST + 2),), CHANGE)
    pending, room, done = np.flatnonzero(swept.count >= SHORTEST_SIGNAL), 1 << 16, []
    while True:
        count = search_channels(
            pending,
            (swept.count, swept.samples, swept.state, swept.means, swept.roughness),
            (swept.candidates, starts, clock, clock_starts),
            (plan, noise, work),
            (variance, rows, scratch("queue", (room,), np.int64), changes),
        )
        if count < 0:
            room *= 8
            continue
        lacking = (swept.state == WANTED).any(axis=1)
        done.append(changes[:count][~lacking[changes["channel"][:count]]])
        if not lacking.any():
            return np.concatenate(done) if len(done) > 1 else done[0]
        swept.load()
        pending = np.flatnonzero(lacking)


@kernel
def search_channels(
    channels: np.ndarray, swept: Any, lists: Any, records: Any, buffers: Any
) -> int:
    count, samples, state, means, roughness = swept
    candidates, starts, clock, clock_starts = lists
    plan, noise, work = records
    variance, rows, queue, changes = buffers
    total = 0
    for channel in channels:
        blocks = -(-count[channel] // BLOCK)
        trace = Trace(
            samples[channel, : count[channel]],
            state[channel],
            means[channel],
            variance,
            clock[clock_starts[channel] : clock_starts[channel + 1]],
        )
        context = Context(trace, plan[0], noise[0], work[0])
        peaks = candidates[starts[channel] : starts[channel + 1]]
        found = search(context, roughness[channel, :blocks], peaks, rows, queue, changes[total:])
        if found < 0:
            return -1
        for k in range(total, total + found):
            changes[k].channel = channel
        total += found
    return total


def as_events(
    changes: np.ndarray, gaps: np.ndarray, scale: np.ndarray, plan: np.ndarray
) -> np.ndarray:
    events = np.zeros(len(changes), EVENT)
    channel = changes["channel"]
    for column in ("channel", "order", "score"):
        events[column] = changes[column]
    events["size"] = changes["size"] / scale[channel]
    events["window"] = plan["window"][0, changes["stage"]]
    events["position"] = np.nan
    # A change next to a gap may be anywhere in it, and a ramp's vertex is in both regimes.
    before = np.maximum(changes["low"] - 1 - (changes["order"] > 0), 0)
    at, low, high = indices(gaps, channel, np.stack([changes["at"], before, changes["high"]]))
    events["index"], events["index_low"], events["index_high"] = at, low + 1, high
    return events
