"""Subtract a trend's sinusoids and exponentials. Its polynomial is left to the annihilators."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_detect.algebra.signals import settling_time
from gpu_detect.detection.algebraic.batch import Batch, Found, magnitude
from gpu_detect.detection.algebraic.cycles import cell_length, groups, without_cycles
from gpu_detect.detection.algebraic.decays import without_decays
from gpu_detect.detection.algebraic.model import Model

# Of what is subtracted, this share may be left over.
LEFT_OVER = 1e-6
# Sinusoids and exponentials are fitted in turn, each without the other, this many times more.
TURNS = 3
# A bend with a lower score may be left over from the last fit, and does not cut the next.
SURE = 12
# The fit shrugs off changes if it has this many cells for each, and this many in all.
CELLS_PER_CHANGE, FEWEST_CELLS = 4, 32


def detrended(batch: Batch, model: Model, found: list[Found]) -> Batch:
    """Nothing is fitted across the changes already `found`, which are those of a lone channel."""
    rates, degree = model.trend.rates, model.cell_degree
    # A change's own sample gets a cell to itself, and so do two stages of its settling.
    after = [-1, 0, 1, *(times * settling_time(model.changes[0]) for times in (4, 8))]
    sure = [one.onset for one in found if one.order == 0 or one.score > SURE]
    cuts = np.ceil(np.add.outer(sure, after)).ravel()

    def less_cycles(values: Any) -> Any:
        for group in groups(model.trend.periods):
            values = without_cycles(replace(batch, values=values), group, degree, cuts)
        return values

    def less_decays(values: Any) -> Any:
        return without_decays(replace(batch, values=values), rates, degree, cuts)

    values = less_cycles(batch.values)
    for _ in range(TURNS if rates and model.trend.periods else 0):
        decays = values - less_decays(values)
        values = less_cycles(batch.values - decays) + decays
    if rates:
        values = less_decays(values)
    left_over = LEFT_OVER * magnitude(batch.backend, batch.values - values)
    return replace(batch, values=values, rounding=np.maximum(batch.rounding, left_over))


def may_be_pulled(model: Model, length: int, found: list[Found]) -> bool:
    """Whether these changes may have spoilt the fit, so that it is worth repeating between them."""
    cells = (cell_length(group, model.cell_degree) for group in groups(model.trend.periods))
    few = length / max(cells, default=1) < max(CELLS_PER_CHANGE * len(found), FEWEST_CELLS)
    return bool(found) and (few or bool(model.trend.rates))
