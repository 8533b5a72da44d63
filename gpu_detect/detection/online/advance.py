"""Take in swept samples, examine each candidate in its turn, and report changes in time."""

from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.candidates import unpack
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.loudness import CELL, STEADY_CELLS, measure_loudness
from gpu_detect.detection.adaptive.noise import UNUSABLE, least_variance
from gpu_detect.detection.adaptive.plan import FIRST_WIDE_RUNG, NARROWEST_TEST
from gpu_detect.detection.adaptive.search import (
    accept,
    drop,
    is_known,
    measure,
    review_one,
    survey_narrow,
    survey_wide,
)
from gpu_detect.detection.adaptive.series import OUTPUTS
from gpu_detect.detection.adaptive.trace import Trace, rows_before
from gpu_detect.detection.adaptive.transitions import CLOSE, merge_run
from gpu_detect.detection.online.agenda import (
    Scratch,
    fill_agenda,
    follow_loudness,
    look_beside,
    wait,
)
from gpu_detect.detection.online.memory import (
    CONTEXT,
    LAG,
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
# Until the history holds this many of a window, its noise is taken to be worse than measured.
ENOUGH_WINDOWS = 8
# The noise is measured whenever the history has doubled, and later once in this many epochs.
EPOCHS_PER_SURVEY = 2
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
            at, listed = (
                history.changes[which].at,
                report(seen, channel, history, which, events[written:]),
            )
            if listed:
                written, count = written + listed, look_beside(c, channel, agenda, count, at)
    for k in range(count):
        channel.agenda[0, k], channel.agenda[1, k] = agenda[0, k], agenda[1, k]
    return written


@inner
def survey_history(c: Context, channel: Any, history: History, scratch: Scratch) -> None:
    """Measure the noise afresh on all that is remembered."""
    known, nowhere = history.changes[: channel.changes], i64(-2)
    measure(c, history.roughness[: -(-channel.stored // BLOCK)], scratch.rows)
    survey_narrow(c, scratch.rows, known, scratch.queue, nowhere)
    survey_wide(c, scratch.rows, known, scratch.queue, c.plan.rungs - 1, nowhere)
    channel.now = channel.stored
    # Drift sets in unannounced. At worst it is a random walk, which grows fourfold a rung.
    for rung in range(FIRST_WIDE_RUNG - 1, c.noise.rungs):
        growth = 4 - 3 * channel.stored / (ENOUGH_WINDOWS * (2 << rung))
        for family in range(c.plan.families):
            safe = c.noise.safe[family]
            if growth > 1 and safe[rung - 1] < UNUSABLE:
                safe[rung] = max(safe[rung], growth * safe[rung - 1])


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
                if after and channel.epochs % EPOCHS_PER_SURVEY == 0:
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
