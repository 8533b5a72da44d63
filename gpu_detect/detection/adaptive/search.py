"""Search one channel: climb the ladder accepting changes, then review each between the others."""

import math

import numpy as np

from gpu_detect.detection.adaptive.candidates import push, sort, unpack
from gpu_detect.detection.adaptive.changes import between, close_slot, open_slot, rank, write
from gpu_detect.detection.adaptive.confirm import classify, examine, review
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.loudness import measure_loudness, without_change
from gpu_detect.detection.adaptive.noise import extrapolate
from gpu_detect.detection.adaptive.plan import FIRST_SWEPT_RUNG, FIRST_WIDE_RUNG, REVIEW
from gpu_detect.detection.adaptive.survey import (
    OUTPUTS,
    load_blocks,
    load_probes,
    measure_base,
    measure_hold,
    survey,
)
from gpu_detect.detection.adaptive.trace import CALM, LOUD
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK

# Below this length the sweep's cells are too few to judge noise by, so the probes nominate.
SHORT = 1024
# A candidate this far short of its threshold is still located, as it may lie off its grid point.
SLACK = 1.6
# One with this score is tried again in the next window.
PROMISING = 3.3


@inner
def survey_narrow(
    c: Context, rows: np.ndarray, changes: np.ndarray, queue: np.ndarray, stage: int
) -> None:
    """Measure the narrow rungs. In a short signal, those of `stage` nominate."""
    plan = c.plan
    series = load_probes(c.trace, rows)
    measure_base(series, rows, c.noise, changes, c.work.taps)
    for rung in range(FIRST_WIDE_RUNG):
        nominates = len(c.trace.samples) < SHORT and plan.stage_of[rung] == stage
        series = survey(series, rows, plan, c.noise, rung, changes, queue, nominates)


@inner
def survey_wide(
    c: Context,
    rows: np.ndarray,
    changes: np.ndarray,
    queue: np.ndarray,
    first: int,
    last: int,
    stage: int,
) -> None:
    series = load_blocks(c.trace, rows)
    for rung in range(first, last + 1):
        nominates = c.plan.stage_of[rung] == stage
        series = survey(series, rows, c.plan, c.noise, rung, changes, queue, nominates)
    for family in range(c.plan.families):
        extrapolate(c.noise, family, c.plan.rungs)


@inner
def enqueue_swept(c: Context, candidates: np.ndarray, queue: np.ndarray, stage: int) -> None:
    """Queue those of the sweep's peaks that also stand out from the measured noise."""
    plan = c.plan
    for k in range(len(candidates)):
        peak = candidates[k]
        family, rung = plan.bank_family[peak.filter], plan.bank_rung[peak.filter]
        if plan.stage_of[rung] == stage:
            local = c.trace.variance[peak.position // BLOCK, CALM] / (1 << rung - FIRST_SWEPT_RUNG)
            score = abs(peak.value) / math.sqrt(local * c.noise.safe[family, rung])
            if score > plan.nominate[rung]:
                push(queue, score, np.int64(peak.position), rung, plan.order[family])


@inner
def accept(c: Context, changes: np.ndarray, count: int, queue: np.ndarray, stage: int) -> int:
    """Try the queued candidates, strongest first, and leave the promising ones queued."""
    length, window, waiting = len(c.trace.samples), c.plan.window[stage], queue[0]
    sort(queue[1 : waiting + 1])
    queue[0] = 0
    for k in range(1, waiting + 1):
        position, rung, order = unpack(queue[k])
        while True:
            place = rank(changes[:count], position)
            segment = between(changes[:count], place - 1, place, length)
            reach = 1 << rung  # nearer than this, the nominating filter saw a known change
            seen = (place > 0 and position - segment.start < reach) or (
                place < count and segment.stop - position < reach
            )
            if seen or not segment.first <= position <= segment.last:
                break
            found = examine(c, segment, position, window, order, SLACK if rung else SLACK / 2)
            if found.real:
                found = classify(c, segment, found, window)
            if not found.real:
                if found.score >= PROMISING:
                    push(queue, found.score, found.at, np.int64(0), order)
                break
            open_slot(changes, count, place)
            write(changes[place], found, stage)
            count += 1
            for block in range(found.at // BLOCK, (found.at + 1) // BLOCK + 1):
                c.trace.variance[block, LOUD] = without_change(c.trace, block, found.at)
    return count


@inner
def review_all(c: Context, changes: np.ndarray, count: int) -> int:
    plan, k = c.plan, 0
    c.work.reviewing = 1
    while k < count:
        change = changes[k]
        segment = between(changes[:count], k - 1, k + 1, len(c.trace.samples))
        window = plan.window[change.stage]
        wider = min(REVIEW * window, plan.window[plan.stages - 1])
        found = review(c, segment, change.at, change.order, window, wider)
        if found.real:
            write(change, found, change.stage)
            k += 1
        else:  # the change before may have leant on this one
            close_slot(changes, count, k)
            count, k = count - 1, max(k - 1, 0)
    return count


@inner
def search(
    c: Context,
    roughness: np.ndarray,
    candidates: np.ndarray,
    rows: np.ndarray,
    queue: np.ndarray,
    changes: np.ndarray,
) -> int:
    """Fill `changes` and return their number, or -1 if the queue is too short."""
    plan, trace, count, nowhere = c.plan, c.trace, np.int64(0), np.int64(-2)
    queue[0] = c.work.reviewing = 0
    measure_loudness(roughness, 0.0, rows[OUTPUTS], trace.variance)
    series = load_probes(trace, rows)
    c.noise.hold, least = measure_hold(series, rows)
    if least:
        measure_loudness(roughness, least, rows[OUTPUTS], trace.variance)
    survey_narrow(c, rows, changes[:0], queue, nowhere)
    survey_wide(c, rows, changes[:0], queue, np.int64(FIRST_WIDE_RUNG), plan.rungs - 1, nowhere)
    for stage in range(plan.stages):
        for attempt in range(3):
            rung, before = plan.rung[stage], count
            if rung < FIRST_WIDE_RUNG:
                if count or len(trace.samples) < SHORT:
                    survey_narrow(c, rows, changes[:count], queue, stage)
                enqueue_swept(c, candidates, queue, stage)
            else:
                survey_wide(
                    c, rows, changes[:count], queue, max(rung - 1, FIRST_WIDE_RUNG), rung, stage
                )
            if queue[0] >= len(queue):
                return -1
            count = accept(c, changes, count, queue, stage)
            if count == before:
                break
    return review_all(c, changes, count)
