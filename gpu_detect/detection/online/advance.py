"""Take swept samples into each channel's history, and keep its noise up to date."""

from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.find import SOURCES
from gpu_detect.detection.adaptive.judge import Context
from gpu_detect.detection.adaptive.noise import UNUSABLE
from gpu_detect.detection.adaptive.plan import FIRST_WIDE_RUNG
from gpu_detect.detection.adaptive.search import (
    measure,
    survey_narrow,
    survey_wide,
)
from gpu_detect.detection.adaptive.trace import Trace
from gpu_detect.detection.online.agenda import (
    Scratch,
    follow_loudness,
)
from gpu_detect.detection.online.decide import NEVER, decide, up_to
from gpu_detect.detection.online.memory import (
    CONTEXT,
    LAG,
    TAIL,
    WARM_UP,
    History,
    forget,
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

kernel = entry(*SOURCES, "detection/online/*.py")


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
