"""Nominate candidates from earlier samples alone, and give each its turn.

A *turn* is the position at which a candidate is examined, and the stage, as one integer.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection.adaptive.candidates import pack, unpack
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.loudness import SILENT, SLOPE_ROUNDING
from gpu_detect.detection.adaptive.noise import least_variance
from gpu_detect.detection.adaptive.plan import FIRST_SWEPT_RUNG, FIRST_WIDE_RUNG
from gpu_detect.detection.adaptive.pool import is_red
from gpu_detect.detection.adaptive.search import enqueue_swept
from gpu_detect.detection.adaptive.series import OUTPUTS, clipped, load_blocks, slide, weigh, widen
from gpu_detect.detection.adaptive.survey import nominate_peaks
from gpu_detect.detection.adaptive.trace import CALM, Trace
from gpu_detect.detection.online.memory import MOST_WAITING, History
from gpu_detect.kernels.compiled import f32, i64, inner
from gpu_detect.kernels.contract import BLOCK, TAPS, Bank
from gpu_detect.kernels.cpu.clean import middle
from gpu_detect.kernels.cpu.pyramid import Work, nominate

# The trailing variance forgets in about this many blocks, and falls at once to DROP times that
# of the last few.
MEMORY, DROP = 16, 3.0
# No narrow filter's candidate has its turn this long after its window starts.
NARROW_REACH = 12 * BLOCK
# Windows from this one up also look to each side of a reported change.
BESIDE = 512


class Scratch(NamedTuple):
    rows: np.ndarray
    queue: np.ndarray
    agenda: np.ndarray  # a row of turns, and one of their candidates
    pyramid: np.ndarray
    cell: np.ndarray
    peaks: np.ndarray
    limits: np.ndarray


@inner
def turn(plan: Any, position: int, stage: int) -> int:
    """Nearly a window after the candidate, and no sooner than its filter's peak is certain."""
    half = 1 << plan.rung[stage]
    wait = max(plan.window[stage] - BLOCK, half + 2 * half // TAPS)
    return -(-(position + wait) // BLOCK) * BLOCK << 8 | stage


@inner
def wait(
    plan: Any, channel: Any, agenda: np.ndarray, count: int, candidate: int, stage: int
) -> int:
    """Give a candidate that no filter nominated a turn, if there is room. Returns the new count."""
    if stage == plan.stages or channel.waiting == MOST_WAITING:
        return count
    agenda[0, count], agenda[1, count] = turn(plan, unpack(candidate)[0], stage), candidate
    channel.waiting += 1
    return count + 1


@inner
def look_beside(c: Context, channel: Any, agenda: np.ndarray, count: int, at: int) -> int:
    """In red noise a weak step needs a wide window, in which a known change would hide it."""
    for stage in range(c.plan.stages):
        window = c.plan.window[stage]
        if window >= BESIDE and is_red(c.noise, window):
            for position in (max(at - window // 4, 0), at + window // 4):
                count = wait(
                    c.plan, channel, agenda, count, pack(1.0, position, i64(0), i64(0)), stage
                )
    return count


@inner
def follow_loudness(history: History, noise: Any, first: int, last: int) -> None:
    """Fill in the trailing variance of blocks [first, last)."""
    r, means, least = history.roughness, history.means, max(least_variance(noise), SILENT)
    variance: float = np.float64(history.trailing[first - 1, CALM] if first else r[0])
    for block in range(first, last):
        one, two = max(block - 1, 0), max(block - 2, 0)
        variance += (middle(r[block], r[one], r[two]) - variance) * (1 / min(block + 1, MEMORY))
        rounding = min(((means[block] - means[one]) * (SLOPE_ROUNDING / BLOCK)) ** 2, 1e30)
        variance = max(min(variance, DROP * max(r[block], r[one], r[two])), least, rounding)
        variance = np.float64(f32(variance))  # as it will be read back in the next call
        for column in range(3):
            history.trailing[block, column] = variance


@inner
def nominate_narrow(c: Context, history: History, bank: Bank, scratch: Scratch) -> None:
    """The sweep's filters, with limits low enough to keep all that the variance will pass."""
    y, plan, d = c.trace.samples, c.plan, scratch.pyramid[1:]
    quietest = f32(np.inf)
    for block in range(-(-len(y) // BLOCK)):
        quietest = min(quietest, c.trace.variance[block, CALM])
    for number in range(len(bank.levels)):
        family, rung = plan.bank_family[number], plan.bank_rung[number]
        variance = quietest * c.noise.safe[family, rung] / (1 << rung - FIRST_SWEPT_RUNG)
        scratch.limits[number] = 0.99 * plan.nominate[rung] * math.sqrt(variance)
    scratch.pyramid[0] = 0
    for i in range(len(y) - 1):
        d[i] = clipped(y[i + 1] - y[i])
    work = Work(scratch.cell[0], scratch.cell[1], scratch.peaks)
    limited = Bank(bank.levels, bank.taps, scratch.limits)
    found = nominate(scratch.pyramid, len(y), limited, f32(1), work, i64(0))
    for stage in range(plan.stages):
        if plan.rung[stage] < FIRST_WIDE_RUNG:
            enqueue_swept(c, scratch.peaks[:found], history.changes[:0], scratch.queue, stage)


@inner
def nominate_wide(c: Context, history: History, scratch: Scratch) -> None:
    plan, rows = c.plan, scratch.rows
    series = load_blocks(c.trace, rows)
    for rung in range(FIRST_WIDE_RUNG, plan.rungs):
        if plan.stage_of[rung] >= 0:
            bins = plan.bins[rung]
            series = widen(series, rows, (2 << rung) // bins)
            weigh(series, rows, bins, history.changes[:0])
            for family in range(plan.families):
                slide(rows, plan.taps[rung, family, bins // 2], bins, series.length)
                z = rows[OUTPUTS, : series.length]
                nominate_peaks(series, z, plan, c.noise, rung, family, scratch.queue)


@inner
def fill_agenda(
    c: Context, history: History, bank: Bank, scratch: Scratch, count: int, after: int, until: int
) -> int:
    """Add the candidates whose turn is in (after, until], and return the agenda's new length."""
    plan, queue = c.plan, scratch.queue
    widest = 2 << plan.rungs - 1
    for wide in range(2):
        # The start is on an edge of every rung's bins, so the bins never depend on it.
        grid, reach = (max(widest // TAPS, BLOCK), 2 * widest) if wide else (BLOCK, NARROW_REACH)
        start, queue[0] = max(after - reach, 0) // grid * grid, 0
        means, variance = history.means[start // BLOCK :], history.trailing[start // BLOCK :]
        trace = Trace(c.trace.samples[start:], c.trace.state, means, variance, c.trace.clock)
        recent = Context(trace, plan, c.noise, c.work)
        if wide:
            nominate_wide(recent, history, scratch)
        elif len(bank.levels):
            nominate_narrow(recent, history, bank, scratch)
        for k in range(1, queue[0] + 1):
            position, rung, _ = unpack(queue[k])
            when = turn(plan, start + position, plan.stage_of[rung])
            if after < when >> 8 <= until:
                scratch.agenda[0, count], scratch.agenda[1, count] = when, queue[k] + (start << 8)
                count += 1
    return count
