"""Take in swept samples, examine each candidate in its turn, and report changes in time."""

from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.candidates import unpack
from gpu_detect.detection.adaptive.changes import close_slot
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.loudness import CELL, STEADY_CELLS, measure_loudness
from gpu_detect.detection.adaptive.noise import least_variance
from gpu_detect.detection.adaptive.plan import FIRST_WIDE_RUNG, NARROWEST_TEST
from gpu_detect.detection.adaptive.search import (
    accept,
    is_known,
    measure,
    review_one,
    survey_narrow,
    survey_wide,
)
from gpu_detect.detection.adaptive.series import OUTPUTS
from gpu_detect.detection.adaptive.trace import Trace, rows_before
from gpu_detect.detection.adaptive.transitions import CLOSE, merge_run
from gpu_detect.detection.online.agenda import Scratch, fill_agenda, follow_loudness, turn
from gpu_detect.detection.online.memory import (
    CONTEXT,
    LAG,
    MOST_WAITING,
    TAIL,
    WARM_UP,
    History,
    forget,
    index_of,
    keep_tail,
    note_gaps,
)
from gpu_detect.kernels.compiled import entry, i64, inner
from gpu_detect.kernels.contract import BLOCK, Bank
from gpu_detect.settings import SHORTEST_SIGNAL

# Candidates are nominated for at most this many positions at a time.
STRIDE = 16384
ENOUGH_WINDOWS = 16
NEVER = 1 << 50
# Wide windows keep this far from the newest samples, whose sharp changes are not yet known.
UNSEARCHED = 2 * BLOCK

kernel = entry(
    "detection/adaptive/*.py",
    "detection/online/*.py",
    "kernels/lanes.py",
    "kernels/cpu/clean.py",
    "kernels/cpu/pyramid.py",
)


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
    agenda, queue, stage, kept = scratch.agenda, scratch.queue, when & 255, 0
    queue[0] = 0
    for k in range(count):
        if agenda[k, 0] == when:
            position, rung, _ = unpack(agenda[k, 1])
            channel.waiting -= rung == 0
            if not is_known(history.changes[: channel.changes], position, rung):
                queue[0] += 1
                queue[queue[0]] = agenda[k, 1]
        else:
            agenda[kept, 0], agenda[kept, 1] = agenda[k, 0], agenda[k, 1]
            kept += 1
    if queue[0] == 0:
        return kept
    wait_until(c, channel, history, scratch, when >> 8)
    wide = c.plan.window[stage] >= 4 * UNSEARCHED and when >> 8 <= channel.stored
    seen = Context(up_to(c.trace, channel.now - UNSEARCHED * wide), c.plan, c.noise, c.work)
    channel.changes = accept(seen, history.changes, channel.changes, queue, stage)
    for k in range(1, queue[0] + 1):  # the promising ones
        if stage + 1 < c.plan.stages and channel.waiting < MOST_WAITING:
            agenda[kept, 0] = turn(c.plan, unpack(queue[k])[0], stage + 1)
            agenda[kept, 1] = queue[k]
            kept, channel.waiting = kept + 1, channel.waiting + 1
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
    """Review a change and those close after it, and write what they amount to as events."""
    changes, stop = history.changes, first
    while stop < channel.changes and not changes[stop].reported:
        if stop > first and changes[stop].at - changes[stop - 1].at > CLOSE:
            break
        if review_one(c, changes[: channel.changes], stop):
            stop += 1
            continue
        close_slot(changes, channel.changes, stop)
        channel.changes -= 1
        if stop == first:
            return 0
    # The pieces of a transition stay known, so that they are not found again.
    length, left = merge_run(c, changes[: channel.changes], first, stop)
    count = 0
    for k in range(first, first + length):
        change, event = changes[k], events[count]
        before = max(change.low - 1 - (change.order > 0), 0)
        event.index = index_of(channel, history.clock, change.at)
        event.index_low = index_of(channel, history.clock, before) + 1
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
        agenda[k, 0], agenda[k, 1] = channel.agenda[k, 0], channel.agenda[k, 1]
    count = fill_agenda(c, history, bank, scratch, channel.waiting, after, until)
    while True:
        when = NEVER + 1 << 8
        for k in range(count):
            when = min(when, agenda[k, 0])
        deadline, which = next_deadline(c.plan, history.changes[: channel.changes])
        if min(when >> 8, deadline) > until:
            break
        if when >> 8 <= deadline:
            count = examine_turn(c, channel, history, scratch, count, when)
        else:
            wait_until(c, channel, history, scratch, deadline)
            seen = Context(up_to(c.trace, channel.now), c.plan, c.noise, c.work)
            written += report(seen, channel, history, which, events[written:])
    for k in range(count):
        channel.agenda[k, 0], channel.agenda[k, 1] = agenda[k, 0], agenda[k, 1]
    return written


@inner
def survey_history(c: Context, channel: Any, history: History, scratch: Scratch) -> None:
    """Measure the noise afresh on all that is remembered."""
    known, nowhere = history.changes[: channel.changes], i64(-2)
    measure(c, history.roughness[: -(-channel.stored // BLOCK)], scratch.rows)
    survey_narrow(c, scratch.rows, known, scratch.queue, nowhere)
    survey_wide(c, scratch.rows, known, scratch.queue, c.plan.rungs - 1, nowhere)
    channel.now = channel.stored
    # A rung that has seen few windows may hide the start of a random walk.
    for family in range(c.plan.families):
        for rung in range(FIRST_WIDE_RUNG - 1, c.noise.rungs):
            growth = 4 - 3 * channel.stored / (ENOUGH_WINDOWS * (2 << rung))
            safe = c.noise.safe[family]
            safe[rung] = max(
                safe[rung], growth * safe[rung - 1] if growth > 1 and safe[rung - 1] < 1e30 else 0.0
            )


@inner
def store(history: History, swept: Any, first: int, start: int, stop: int) -> None:
    """Copy in positions [start, stop) from a sweep that began at position `first`."""
    samples, means, roughness = swept
    source, target = samples[start - first : stop - first], history.samples[start:]
    for i in range(len(source)):
        target[i] = source[i]
    for block in range(start // BLOCK, -(-stop // BLOCK)):
        history.means[block] = means[block - first // BLOCK]
        history.roughness[block] = roughness[block - first // BLOCK]


@kernel
def advance(
    raw: np.ndarray,
    swept: Any,
    state: Any,
    histories: Any,
    plans: Any,
    buffers: Any,
    epoch: int,
    ending: bool,
) -> int:
    """Take in each channel's tail and new samples, as `raw` and as swept. Counts the events."""
    (count, samples, means, roughness), (channels, noises) = swept, state
    (plan, levels, taps, thresholds), (events, work, all_loaded) = plans, buffers[:3]
    bank, scratch, written = Bank(levels, taps, thresholds), Scratch(*buffers[3:]), 0
    for n in range(len(channels)):
        channel, h, earlier = channels[n], histories, written
        history = History(h[0][n], h[1][n], h[2][n], h[3][n], h[4][n], h[5][n], h[6][n])
        first = max(channel.stored - CONTEXT, 0)
        note_gaps(channel, history.clock, raw[n, TAIL:], first + count[n] - channel.received)
        ready = channel.received >= (SHORTEST_SIGNAL if ending else WARM_UP + LAG)
        while ready:
            after = channel.stored
            final = channel.received if ending else (channel.received - LAG) // BLOCK * BLOCK
            channel.stored = min(final, after + STRIDE, channel.next_survey)
            ready = channel.stored < final
            if channel.stored == after and not ending:
                break
            store(history, (samples[n], means[n], roughness[n]), first, after, channel.stored)
            clock = history.clock[: channel.gaps]
            trace = Trace(history.samples, all_loaded, history.means, history.variance, clock)
            c = Context(up_to(trace, channel.stored), plan[0], noises[n], work[0])
            if after == 0:
                survey_history(c, channel, history, scratch)
            follow_loudness(history, c.noise, after // BLOCK, -(-channel.stored // BLOCK))
            span = after, NEVER if ending and not ready else channel.stored
            written += decide(c, channel, history, bank, scratch, span, events[written:])
            if channel.stored == channel.next_survey and (ready or not ending):
                if after:
                    survey_history(c, channel, history, scratch)
                if channel.stored == epoch + epoch // 2:
                    forget(channel, history, epoch)
                    first -= epoch
                else:  # often at first, while little is known
                    channel.next_survey = min(2 * channel.stored, epoch + epoch // 2)
        keep_tail(channel, raw[n])
        for k in range(earlier, written):
            events[k].channel, events[k].tile = n, 0
    return written
