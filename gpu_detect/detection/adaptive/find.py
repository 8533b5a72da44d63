"""Sweep a batch of channels on a back end, and search each on the host."""

from functools import cache
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.changes import CHANGE, most_changes, surely_before
from gpu_detect.detection.adaptive.clock import clocks
from gpu_detect.detection.adaptive.fit import WORK
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.noise import NOISE
from gpu_detect.detection.adaptive.plan import make_plan
from gpu_detect.detection.adaptive.search import search
from gpu_detect.detection.adaptive.series import PADDING, PROBE, PROBES, ROWS
from gpu_detect.detection.adaptive.trace import Trace, holds
from gpu_detect.detection.events import EVENT, joined
from gpu_detect.kernels.compiled import entry, inner
from gpu_detect.kernels.contract import ABSENT, BLOCK, WANTED, Backend, Sweep, Units, choose_units
from gpu_detect.kernels.scratch import per_thread, scratch
from gpu_detect.settings import SHORTEST_SIGNAL, Settings

SOURCES = (
    "detection/adaptive/*.py",
    "kernels/lanes.py",
    "kernels/cpu/clean.py",
    "kernels/cpu/pyramid.py",
)
kernel = entry(*SOURCES)
# How a pass over the channels ends.
DONE, LACKS_ROOM, LACKS_SAMPLES = range(3)


def find(
    backend: Backend, samples: Any, ticks: np.ndarray | None, settings: Settings, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """The events of each row, indexed from the row's start, and its count of present samples.

    `length` is that of the whole channel, over which `false_alarms` is spent.
    """
    plan, bank = make_plan(settings, length)
    origin, scale = choose_units(samples)
    events, present = list[np.ndarray](), np.zeros(len(samples), np.int64)
    batch = max(1, backend.BATCH_SAMPLES // samples.shape[1])
    for first in range(0, len(samples), batch):
        rows = slice(first, first + batch)
        swept = backend.sweep(samples[rows], Units(origin[rows], scale[rows]), bank)
        events += confirm(swept, ticks, plan, precision(samples.dtype), scale[rows], first)
        present[rows] = swept.count
    return joined(events), present


@cache
def precision(dtype: np.dtype) -> float:
    """The relative rounding of samples, with room for float64 ones having been computed."""
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0, 2.0**-48)


@per_thread
def buffers(channels: int, blocks: int) -> tuple[np.ndarray, ...]:
    most = most_changes(blocks * BLOCK)
    return (
        scratch("events", (channels * most,), EVENT),
        scratch("changes", (most,), CHANGE),
        np.zeros(1, NOISE),
        np.zeros(1, WORK),
        scratch("variance", (blocks, 3), np.float32),
        scratch("rows", (ROWS, max(blocks, PROBES * PROBE) + 2 * PADDING), np.float32),
    )


def confirm(
    swept: Sweep,
    ticks: np.ndarray | None,
    plan: np.ndarray,
    rounding: float,
    scale: np.ndarray,
    first_channel: int,
) -> list[np.ndarray]:
    """Search every channel, again and again until the searches lack no samples."""
    channels, blocks = swept.means.shape
    arrays = swept.count, swept.samples, swept.state, swept.means, swept.roughness, scale
    lists = swept.candidates, swept.gaps, *clocks(swept.gaps, ticks, channels)
    work, pending, done, room = buffers(channels, blocks), np.ones(channels, bool), [], 1 << 16
    while True:
        queue = scratch("queue", (room,), np.int64)
        count, finished = search_channels(
            pending, arrays, lists, work, plan, queue, rounding, first_channel
        )
        done.append(joined([work[0][:count]]))
        if finished == DONE:
            return done
        if finished == LACKS_SAMPLES:
            swept.load()
        else:
            room *= 8


@kernel
def search_channels(
    pending: np.ndarray,
    arrays: Any,
    lists: Any,
    buffers: Any,
    plan: np.ndarray,
    queue: np.ndarray,
    rounding: float,
    first_channel: int,
) -> tuple[int, int]:
    """List the events of the pending channels that can be finished. Says how many, and why not."""
    count, samples, state, means, roughness, scale = arrays
    peaks, gaps, clock, clock_starts = lists
    events, changes, noise, work, variance, rows = buffers
    noise[0].rounding, total, outcome = rounding, 0, DONE
    for channel in range(len(pending)):
        if not pending[channel] or count[channel] < SHORTEST_SIGNAL:
            continue
        blocks = -(-count[channel] // BLOCK)
        remote = state[channel, : blocks if holds(state[channel, :blocks], ABSENT) else 0]
        own_clock = clock[clock_starts[channel] : clock_starts[channel + 1]]
        trace = Trace(
            samples[channel, : count[channel]], remote, means[channel], variance, own_clock
        )
        context = Context(trace, plan[0], noise[0], work[0])
        own_peaks = peaks[first_of(peaks, channel) : first_of(peaks, channel + 1)]
        found = search(context, roughness[channel, :blocks], own_peaks, rows, queue, changes)
        if holds(remote, WANTED):
            outcome = LACKS_SAMPLES
        elif found < 0:
            outcome = max(outcome, LACKS_ROOM)
        else:
            own_gaps = gaps[first_of(gaps, channel) : first_of(gaps, channel + 1)]
            listed = list_events(changes[:found], own_gaps, plan[0], events[total:])
            for k in range(total, total + listed):
                events[k]["channel"] = first_channel + channel
                events[k]["size"] /= scale[channel]
            total, pending[channel] = total + listed, False
    return total, outcome


@inner
def first_of(rows: np.ndarray, channel: int) -> int:
    """Where a channel's rows start, among rows sorted by channel."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        if rows[middle].channel < channel:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def list_events(changes: np.ndarray, gaps: np.ndarray, plan: Any, events: np.ndarray) -> int:
    """Write the changes of the wanted orders as events, with indices in place of positions."""
    count = passed = missing = 0
    for k in range(len(changes)):
        change, event = changes[k], events[count]
        while passed < len(gaps) and gaps[passed].position <= change.at:
            passed, missing = passed + 1, missing + gaps[passed].missing
        before = surely_before(change)
        low, high = before + missing + 1, change.high + missing
        for gap in range(passed - 1, -1, -1):
            if gaps[gap].position <= before:
                break
            low -= gaps[gap].missing
        for gap in range(passed, len(gaps)):
            if gaps[gap].position > change.high:
                break
            high += gaps[gap].missing
        event.index, event.index_low, event.index_high = change.at + missing, low, high
        event.order, event["size"], event.score = change.order, change.size, change.score
        event.window = min(plan.window[change.stage], plan.length)
        event.position, event.tile = np.nan, 0
        count += plan.wanted[change.order]
    return count
