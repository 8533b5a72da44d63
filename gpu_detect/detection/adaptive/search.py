"""Search one channel: climb the ladder accepting changes, then review each between the others."""

import math

import numpy as np

from gpu_detect.detection.adaptive.candidates import push, sort, unpack
from gpu_detect.detection.adaptive.changes import between, close_slot, open_slot, rank, write
from gpu_detect.detection.adaptive.confirm import SHARP, classify, examine, refit, review
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.loudness import measure_loudness, without_change
from gpu_detect.detection.adaptive.noise import extrapolate, least_variance
from gpu_detect.detection.adaptive.plan import FIRST_SWEPT_RUNG, FIRST_WIDE_RUNG, REVIEW, RUNGS
from gpu_detect.detection.adaptive.series import (
    OUTPUTS,
    PROBE,
    SHORT,
    Series,
    fine_probe,
    load_blocks,
    load_probes,
    need_probes,
)
from gpu_detect.detection.adaptive.survey import measure_base, measure_hold, nominate_ends, survey
from gpu_detect.detection.adaptive.trace import CALM, LOUD, holds, longest_gap
from gpu_detect.detection.adaptive.transitions import merge_transitions
from gpu_detect.kernels.compiled import i64, inner
from gpu_detect.kernels.contract import BLOCK, WANTED

# A candidate this far short of its threshold is still located, as it may lie off its grid point.
SLACK = 1.6
# One with this score is tried again in the next window.
PROMISING = 3.3
# A rung is measured again once newly found changes lie in this share of its windows.
CROWDED = 0.02
# A stage is run again while it finds changes, since each may lay bare another beside it.
ATTEMPTS = 3


@inner
def is_stale(c: Context, rung: int, count: int) -> bool:
    """Whether a rung's noise is unmeasured, or enough changes have been found since to matter."""
    known = c.noise.known[rung]
    return known < 0 or (count - known) * (2 << rung) > CROWDED * len(c.trace.samples)


@inner
def survey_narrow(
    c: Context, rows: np.ndarray, changes: np.ndarray, queue: np.ndarray, stage: int
) -> None:
    """Measure the narrow rungs. In a short signal, those of `stage` nominate."""
    plan = c.plan
    series = load_probes(c.trace, rows, fine_probe(c.trace))
    measure_base(series, rows, c.noise, changes, c.work.taps)
    for rung in range(FIRST_WIDE_RUNG):
        if rung == FIRST_SWEPT_RUNG + 1 and series.pieces > 1:
            series = load_probes(c.trace, rows, PROBE)
        nominates = len(c.trace.samples) < SHORT and plan.stage_of[rung] == stage
        series = survey(series, rows, plan, c.noise, rung, changes, queue, nominates)
    extrapolate(c.noise, plan.families, FIRST_WIDE_RUNG)


@inner
def survey_wide(
    c: Context, rows: np.ndarray, changes: np.ndarray, queue: np.ndarray, last: int, stage: int
) -> Series:
    """Measure the wide rungs up to `last`, as far as they are stale. Those of `stage` nominate."""
    series = load_blocks(c.trace, rows)
    for rung in range(FIRST_WIDE_RUNG, last + 1):
        nominates = c.plan.stage_of[rung] == stage
        if nominates or is_stale(c, rung, len(changes)):
            series = survey(series, rows, c.plan, c.noise, rung, changes, queue, nominates)
    extrapolate(c.noise, c.plan.families, last + 1)
    return series


@inner
def enqueue_swept(
    c: Context, peaks: np.ndarray, changes: np.ndarray, queue: np.ndarray, stage: int
) -> None:
    """Queue those of the sweep's peaks that also stand out from the measured noise."""
    plan = c.plan
    for k in range(len(peaks)):
        peak = peaks[k]
        family, rung = plan.bank_family[peak.filter], plan.bank_rung[peak.filter]
        if plan.stage_of[rung] == stage:
            local = c.trace.variance[peak.position // BLOCK, CALM] / (1 << rung - FIRST_SWEPT_RUNG)
            score = abs(peak.value) / math.sqrt(local * c.noise.safe[family, rung])
            position = i64(peak.position)
            if score > plan.nominate[rung] and not is_known(changes, position, rung):
                push(queue, score, position, rung, plan.order[family])


@inner
def is_known(changes: np.ndarray, position: int, rung: int) -> bool:
    """Whether the filter that nominated a position had a known change in its window."""
    place, reach = rank(changes, position), 1 << rung
    if place > 0 and position - changes[place - 1].at < reach:
        return True
    return place < len(changes) and changes[place].at - position < reach


@inner
def accept(c: Context, changes: np.ndarray, count: int, queue: np.ndarray, stage: int) -> int:
    """Try the queued candidates, strongest first, and leave the promising ones queued."""
    length, window, waiting = len(c.trace.samples), c.plan.window[stage], queue[0]
    sort(queue[1 : waiting + 1])
    queue[0] = 0
    for k in range(1, waiting + 1):
        position, rung, order = unpack(queue[k])
        while not is_known(changes[:count], position, rung):
            place = rank(changes[:count], position)
            segment = between(changes[:count], place - 1, place, length)
            if not segment.first <= position <= segment.last:
                break
            found = examine(c, segment, position, window, order, SLACK if rung else SLACK / 2)
            if found.real:
                found = classify(c, segment, found, window)
            if not found.real:
                if found.score >= PROMISING:
                    push(queue, found.score, found.at, i64(0), order)
                break
            open_slot(changes, count, place)
            write(changes[place], found, stage)
            count += 1
            for block in range((found.at - 1) // BLOCK, (found.at + 2) // BLOCK + 1):
                c.trace.variance[block, LOUD] = without_change(c.trace, block, found.at)
    return count


@inner
def review_one(c: Context, changes: np.ndarray, k: int) -> bool:
    """Test a change again between its neighbours, and refine it. False if it must go."""
    plan, change = c.plan, changes[k]
    segment = between(changes, k - 1, k + 1, len(c.trace.samples))
    window = plan.window[change.stage]
    wider = min(REVIEW * window, plan.window[plan.stages - 1])
    c.work.reviewing = 1
    real = refit(c, segment, change, wider)
    if not real:
        found = review(c, segment, change.at, change.order, window, wider)
        real = found.real
        write(change, found, change.stage)
    c.work.reviewing = 0
    return real


@inner
def drop(changes: np.ndarray, count: int, k: int) -> int:
    """Remove a change. Its neighbours may have leant on it, so they are no longer sure."""
    close_slot(changes, count, k)
    for neighbour in range(max(k - 1, 0), min(k + 1, count - 1)):
        changes[neighbour].low = changes[neighbour].high - SHARP - 1
    return count - 1


@inner
def review_all(c: Context, changes: np.ndarray, count: int) -> int:
    k = 0
    while k < count:
        if review_one(c, changes[:count], k):
            k += 1
        else:
            count, k = drop(changes, count, k), max(k - 1, 0)
    return count


@inner
def measure(c: Context, roughness: np.ndarray, rows: np.ndarray) -> None:
    """Start on a channel: measure its loudness, and forget the noise measured before."""
    trace, noise = c.trace, c.noise
    noise.hold, noise.quantum = measure_hold(trace)
    measure_loudness(roughness, trace.means, least_variance(noise), rows[OUTPUTS], trace.variance)
    for rung in range(RUNGS):
        noise.known[rung] = -1
    # A window across a long gap spans the time of a much wider one.
    noise.rungs = RUNGS if longest_gap(trace.clock) > BLOCK else min(c.plan.rungs + 2, RUNGS)
    c.work.fitted[0] = -1


@inner
def search(
    c: Context,
    roughness: np.ndarray,
    peaks: np.ndarray,
    rows: np.ndarray,
    queue: np.ndarray,
    changes: np.ndarray,
) -> int:
    """Fill `changes` and return their number, or -1 if the queue is too short."""
    plan, count, nowhere = c.plan, i64(0), i64(-2)
    need_probes(c.trace)
    if holds(c.trace.state, WANTED):
        return 0
    measure(c, roughness, rows)
    queue[0], short, series = 0, len(c.trace.samples) < SHORT, Series(1, 1, 1, 1)
    if not short or plan.rung[0] >= FIRST_WIDE_RUNG or c.noise.rungs == RUNGS:
        survey_narrow(c, rows, changes[:0], queue, nowhere)
    if c.noise.rungs == RUNGS:
        survey_wide(c, rows, changes[:0], queue, plan.rungs - 1, nowhere)
    for stage in range(plan.stages):
        rung = plan.rung[stage]
        for attempt in range(ATTEMPTS):
            known = changes[:count]
            if rung < FIRST_WIDE_RUNG:
                if short or is_stale(c, FIRST_WIDE_RUNG - 1, count):
                    survey_narrow(c, rows, known, queue, stage)
                elif attempt:
                    break
                enqueue_swept(c, peaks, known, queue, stage)
            elif attempt == 0 or is_stale(c, rung, count):
                series = survey_wide(c, rows, known, queue, rung, stage)
            else:
                nominate_ends(series, rows, plan, c.noise, rung, known, queue)
            if queue[0] >= len(queue):
                return -1
            count = accept(c, changes, count, queue, stage)
            if count == len(known):
                break
    return merge_transitions(c, changes, review_all(c, changes, count))
