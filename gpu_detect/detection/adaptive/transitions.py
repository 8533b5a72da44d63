"""Close changes with no level between them are one transition, or a burst.

A real sensor takes a few samples to step, and may overshoot. Sharp changes can only trace that
piecemeal.
"""

import math
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.changes import between, close_slot
from gpu_detect.detection.adaptive.fit import fit_across
from gpu_detect.detection.adaptive.judge import AGREEMENT, Context
from gpu_detect.detection.adaptive.noise import lookup
from gpu_detect.detection.adaptive.trace import CALM, need
from gpu_detect.kernels.compiled import i64, inner
from gpu_detect.kernels.contract import BLOCK, BURST

# The pieces of a transition are at most CLOSE apart, and LONGEST from first to last.
CLOSE, LONGEST = 32, 64
# An excursion up to BRIEF is a burst. So is one up to LONGEST_BURST that holds no level.
BRIEF, LONGEST_BURST = BURST + 2, 2 * BURST + 1
# A level's samples vary by at most this many times the noise.
LEVEL = 2.8
# A transition may pass beyond its ends by this share of its size.
OVERSHOOT = 0.6
# The score that the step across a transition needs.
SIGNIFICANT = 5.0


@inner
def calm_variance(c: Context, start: int, stop: int) -> float:
    """The local variance on the quieter side, which the transition itself has not raised."""
    last, variance = (len(c.trace.samples) - 1) // BLOCK, c.trace.variance
    before, after = max(start // BLOCK - 1, 0), min(stop // BLOCK + 1, last)
    return min(variance[before, CALM], variance[after, CALM])


@inner
def holds_level(c: Context, start: int, stop: int) -> bool:
    need(c.trace, start, stop)
    y, summed, squares, length = c.trace.samples, 0.0, 0.0, stop - start
    for i in range(start, stop):
        summed, squares = summed + (y[i] - y[start]), squares + (y[i] - y[start]) ** 2
    density, rung = 0.0, 0
    while 1 << rung < length:  # half the variation is between neighbours, a quarter between pairs
        density, rung = density + c.noise.safe[0, rung] / (2 << rung), rung + 1
    allowed = LEVEL * density * calm_variance(c, start, stop) * length
    return squares - summed**2 / length <= allowed


@inner
def merge(c: Context, changes: np.ndarray, first: int, last: int) -> int:
    """Put what a run of changes amounts to in its first slot. Returns how many it leaves."""
    work, y, low, high = c.work, c.trace.samples, changes[first].at, changes[last].at
    segment = between(changes, first - 1, last + 1, len(y))
    tail = (high - low) // 2
    start = max(low - tail, (segment.start + low + 1) // 2)
    stop = min(high + tail, (high + segment.stop) // 2)
    side = max(2 * (stop - start), BLOCK)
    outer_start, outer_stop = max(start - side, segment.start), min(stop + side, segment.stop)
    fit_across(c.trace, work, outer_start, start, stop, outer_stop)
    white, span = calm_variance(c, start, stop), float(outer_stop - outer_start)
    # The family after the first is a step on a slope, unless the settings fix the trend.
    on_level = white * lookup(c.noise.safe, i64(0), span) * work.factor[0]
    on_slope = white * lookup(c.noise.safe, 1 - c.plan.order[1], span) * work.factor[1]
    sloped = on_slope < on_level or (work.size[0] - work.size[1]) ** 2 > AGREEMENT**2 * on_slope
    size = work.size[1] if sloped else work.size[0]
    score = abs(size) / math.sqrt(on_slope if sloped else on_level)

    need(c.trace, start - 1, stop + 1)
    done = farthest = 0.0
    drift = (y[stop] - y[start - 1] - size) / (stop - start + 1) if sloped else 0.0
    for i in range(start, stop):
        share = (y[i] - y[start - 1] - drift * (i - start + 1)) / size
        done += min(max(share, 0.0), 1.0)
        farthest = max(farthest, abs(share - 0.5) - 0.5 - 4 * math.sqrt(white) / abs(size))
    if high - low > LONGEST_BURST and not (score >= SIGNIFICANT and farthest <= OVERSHOOT):
        return last - first + 1
    if not score >= SIGNIFICANT:
        return 0
    change = changes[first]
    halfway = stop - round(done) if farthest <= OVERSHOOT else (low + high) // 2
    change.at, change.low, change.high = min(max(halfway, low), high), low, high
    change.order, change.size, change.score = 0, size, score
    return 1


@inner
def complete_step(c: Context, change: Any) -> None:
    """Add the jump beside a step that has one sample part-way, which a narrow window misses."""
    y, at, sign = c.trace.samples, change.at, np.sign(change.size)
    if change.order or change.high - change.low > 1 or not 4 <= at < len(y) - 3:
        return
    need(c.trace, at - 4, at + 4)
    slope = (y[at - 3] - y[at - 4] + y[at + 3] - y[at + 2]) / 2
    beside = max((y[at - 1] - y[at - 2] - slope) * sign, (y[at + 1] - y[at] - slope) * sign)
    whole = (y[at] - y[at - 1] - slope) * sign + beside
    error = math.sqrt(3 * calm_variance(c, at, at) * c.noise.safe[0, 0])
    if min(beside, whole - abs(change.size)) > max(SIGNIFICANT * error, whole / 20):
        change.size = whole * sign


@inner
def merge_run(c: Context, changes: np.ndarray, first: int, stop: int) -> tuple[int, int]:
    """Merge the run from `first`, before `stop`. Returns its length, and what is left of it."""
    last = first
    while last + 1 < stop:
        start, end = changes[last].at, changes[last + 1].at
        brief = end - start <= BRIEF and changes[last].size * changes[last + 1].size < 0
        if end - start > CLOSE or (not brief and holds_level(c, start, end)):
            break
        last += 1
    if last == first:
        complete_step(c, changes[first])
    if last == first or changes[last].at - changes[first].at > LONGEST:
        return last - first + 1, last - first + 1
    return last - first + 1, merge(c, changes, first, last)


@inner
def merge_transitions(c: Context, changes: np.ndarray, count: int) -> int:
    first = 0
    while first < count:
        length, left = merge_run(c, changes[:count], first, count)
        for _ in range(length - left):
            close_slot(changes, count, first + left)
            count -= 1
        first += left
    return count
