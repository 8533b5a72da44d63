"""Solve the onset of changes that are already found, to a fraction of a sample."""

import math
from collections.abc import Iterator
from itertools import pairwise

from gpu_detect.algebra.models import power
from gpu_detect.detection.algebraic.batch import Batch, Found
from gpu_detect.detection.algebraic.model import Model
from gpu_detect.detection.algebraic.stretch import Fit, Stretch, robust_fit

# Where several derivatives may jump, a lower one counts if it explains this many variances. The
# one by which the change was found needs less.
EVIDENCE, EVIDENCE_IF_FOUND = 16.0, 1.0
# Several sizes take a window this many times as wide as one did, unless the window is given.
WIDER = 3
# One sample holds a step's fraction, and this many on each side tell the levels well enough.
STEP_REACH = 64


def with_onsets(batch: Batch, model: Model, found: list[Found]) -> Iterator[Found]:
    """The changes of a batch of one channel, each fitted between its neighbours."""
    edges = pairwise([-math.inf, *(one.onset for one in found), math.inf])
    for one, ((before, _), (_, after)) in zip(found, pairwise(edges), strict=True):
        half = one.window / 2
        if model.jumps_at_once:
            half *= 1 if model.settings.window else WIDER
        elif one.order == 0:
            half = min(half, STEP_REACH)
        times, samples = batch.present(
            max(one.onset - half, before + 1), min(one.onset + half, after - 1)
        )
        if len(times) < 2:
            yield one
            continue
        stretch = Stretch(times, samples, model.local_trend(len(times)))
        if model.jumps_at_once:
            yield _several_jumps(stretch, model, one, batch.rounding[0])
        else:
            reach = 0.49 if one.order == 0 else one.window / 8  # a step keeps its index
            fit = stretch.fit([power(one.order)], one.onset - reach, one.onset + reach)
            yield _moved(one, fit) if fit else one


def _several_jumps(stretch: Stretch, model: Model, one: Found, rounding: float) -> Found:
    """The paper's first example. The event tells of the lowest derivative that jumps.

    If the signal itself does not, the onset is where the two polynomials meet.
    """
    parts, reach = model.changes, one.window / 4
    span = one.onset - reach, one.onset + reach
    stretch, fit = robust_fit(stretch, parts, *span, rounding)
    if fit is None:
        return one
    freedom = len(fit.residual) - stretch.basis.shape[1] - len(parts) - 1
    variance = max(fit.misfit / freedom, rounding**2)
    order = 0
    for lowest in range(1, len(parts)):
        smoother = stretch.fit(parts[lowest:], *span)
        evidence = EVIDENCE_IF_FOUND if lowest - 1 == one.order else EVIDENCE
        if (
            smoother is None
            or smoother.misfit - fit.misfit > evidence * variance + smoother.blur**2
        ):
            break
        order, fit = lowest, smoother
    low, high = fit.interval(parts[order], math.sqrt(variance))
    return one._replace(onset=fit.onset, order=order, size=fit.sizes[0], low=low, high=high)


def _moved(one: Found, fit: Fit) -> Found:
    return one._replace(onset=fit.onset, low=min(one.low, fit.onset), high=max(one.high, fit.onset))
