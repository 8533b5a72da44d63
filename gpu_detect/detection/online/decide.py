"""Examine each candidate in its turn, and report each change by its deadline."""

from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.candidates import unpack
from gpu_detect.detection.adaptive.changes import surely_before
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.loudness import CELL, STEADY_CELLS, measure_loudness
from gpu_detect.detection.adaptive.noise import least_variance
from gpu_detect.detection.adaptive.plan import NARROWEST_TEST
from gpu_detect.detection.adaptive.search import (
    accept,
    drop,
    is_known,
    review_one,
)
from gpu_detect.detection.adaptive.series import OUTPUTS
from gpu_detect.detection.adaptive.trace import Trace, rows_before
from gpu_detect.detection.adaptive.transitions import CLOSE, merge_run
from gpu_detect.detection.online.agenda import (
    Scratch,
    fill_agenda,
    look_beside,
    wait,
)
from gpu_detect.detection.online.memory import (
    LAG,
    WARM_UP,
    History,
    index_of,
)
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK, Bank

NEVER = 1 << 50
# Wide windows keep this far from the newest samples, whose sharp changes are not yet known.
UNSEARCHED = 2 * BLOCK


@inner
def up_to(trace: Trace, stop: int) -> Trace:
    """The trace as it was when `stop` positions had come."""
    clock = trace.clock[: rows_before(trace.clock, stop)]
    return Trace(trace.samples[:stop], trace.state, trace.means, trace.variance, clock)


@inner
def wait_until(c: Context, channel: Any, history: History, scratch: Scratch, when: int) -> None:
    """Move `now` on, and measure again the loudness that the samples since then bear on."""
    when = min(max(when, WARM_UP), channel.stored)
    c.work.fitted[0] = -1  # the last fit may be another channel's
    if when > channel.now:
        last = -(-when // BLOCK)
        cells = max(-(-(when - channel.now) // (CELL * BLOCK)), 1) + STEADY_CELLS
        first = max(last - cells * CELL, 0)
        roughness, means = history.roughness[first:last], history.means[first:]
        least, rows = least_variance(c.noise), scratch.rows
        measure_loudness(roughness, means, least, rows[OUTPUTS], history.variance[first:])
        channel.now = when


@inner
def examine_turn(
    c: Context, channel: Any, history: History, scratch: Scratch, count: int, when: int
) -> int:
    """Examine the candidates whose turn is `when`, and return the agenda's new length."""
    agenda, queue, stage, kept = scratch.agenda, scratch.queue, when & 255, count
    queue[0] = 0
    for k in range(count - 1, -1, -1):
        if agenda[0, np.uint64(k)] == when:
            position, rung, _ = unpack(agenda[1, k])
            channel.waiting -= rung == 0
            if not is_known(history.changes[: channel.changes], position, rung):
                queue[0] += 1
                queue[queue[0]] = agenda[1, k]
            kept -= 1
            agenda[0, k], agenda[1, k] = agenda[0, kept], agenda[1, kept]
    if queue[0] == 0:
        return kept
    wait_until(c, channel, history, scratch, when >> 8)
    wide = c.plan.window[stage] >= 4 * UNSEARCHED and when >> 8 <= channel.stored
    seen = Context(up_to(c.trace, channel.now - UNSEARCHED * wide), c.plan, c.noise, c.work)
    channel.changes = accept(seen, history.changes, channel.changes, queue, stage)
    for k in range(1, queue[0] + 1):  # the promising ones
        kept = wait(c.plan, channel, agenda, kept, queue[k], stage + 1)
    return kept


@inner
def next_deadline(plan: Any, changes: np.ndarray) -> tuple[int, int]:
    """When the next change must be reported, and which. Review may yet move it a little."""
    deadline, which = NEVER + 1, 0
    for k in range(len(changes) - 1, -1, -1):
        if not changes[k].reported:
            window = plan.window[changes[k].stage]
            when = changes[k].at + 2 * window - (window - NARROWEST_TEST) // 4 - LAG
            if when // BLOCK * BLOCK <= deadline:
                deadline, which = when // BLOCK * BLOCK, k
    return deadline, which


@inner
def report(c: Context, channel: Any, history: History, first: int, events: np.ndarray) -> int:
    """Review a change and those close to it, and write what they amount to as events."""
    changes = history.changes
    while first and not changes[first - 1].reported:
        if changes[first].at - changes[first - 1].at > CLOSE:
            break
        first -= 1
    stop = first
    while stop < channel.changes and not changes[stop].reported:
        if stop > first and changes[stop].at - changes[stop - 1].at > CLOSE:
            break
        if review_one(c, changes[: channel.changes], stop):
            stop += 1
            continue
        channel.changes = drop(changes, channel.changes, stop)
        return 0  # to start again, without it
    # The pieces of a transition stay known, so that they are not found again.
    length, left = merge_run(c, changes[: channel.changes], first, stop)
    count = 0
    for k in range(first, first + length):
        change, event = changes[k], events[count]
        event.index = index_of(channel, history.clock, change.at)
        event.index_low = index_of(channel, history.clock, surely_before(change)) + 1
        event.index_high = index_of(channel, history.clock, change.high)
        event.order, event.score = change.order, change.score
        event["size"], event.window = change.size / channel.scale, c.plan.window[change.stage]
        while channel.now + LAG > change.at + 2 * event.window:  # it took a wider window to find
            event.window *= 2
        change.reported = 1
        count += k < first + left and c.plan.wanted[change.order]
    return count


@inner
def decide(
    c: Context,
    channel: Any,
    history: History,
    bank: Bank,
    scratch: Scratch,
    span: tuple[int, int],
    events: np.ndarray,
) -> int:
    """Take the decisions that fall due in a span of positions, and count the events written."""
    (after, until), agenda, written = span, scratch.agenda, 0
    for k in range(channel.waiting):
        agenda[0, k], agenda[1, k] = channel.agenda[0, k], channel.agenda[1, k]
    count = fill_agenda(c, history, bank, scratch, channel.waiting, after, until)
    while True:
        when = NEVER + 1 << 8
        for k in range(count):
            when = min(when, agenda[0, k])
        deadline, which = next_deadline(c.plan, history.changes[: channel.changes])
        if min(when >> 8, deadline) > until:
            break
        if when >> 8 <= deadline:
            count = examine_turn(c, channel, history, scratch, count, when)
        else:
            wait_until(c, channel, history, scratch, deadline)
            seen = Context(up_to(c.trace, channel.now), c.plan, c.noise, c.work)
            at = history.changes[which].at  # before review moves it
            listed = report(seen, channel, history, which, events[written:])
            if listed:
                written, count = written + listed, look_beside(c, channel, agenda, count, at)
    for k in range(count):
        channel.agenda[0, k], channel.agenda[1, k] = agenda[0, k], agenda[1, k]
    return written
