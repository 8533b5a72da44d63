"""The delay equation's filters for any signal model.

Annihilators are not unique. Beyond the paper's polynomial case, taps that see the change well are
projected off everything that they must annihilate, which makes them exact on samples.
"""

from functools import lru_cache

import numpy as np

from gpu_detect.algebra.filters import DelayFilters, Filter
from gpu_detect.algebra.models import Shape, Trend
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.algebra.signals import centred_onset, change, orthonormal, trend_functions, without
from gpu_detect.errors import InputError

# What a trend leaves of a change is rounding if it is under this share of it.
INVISIBLE = 1e-9
# v compares the change with copies shifted each way by up to this share of the window...
WIDEST_SHIFT = 1 / 16
# ...but no further than leaves them this much alike, so that a ring does not slip a cycle.
LIKENESS = 0.7


@lru_cache(maxsize=32)
def delay_filters(window: int, trend: Trend, shape: Shape, integrals: int | None) -> DelayFilters:
    """`trend` has a degree."""
    assert trend.degree is not None
    if shape.is_power:
        published = paper_filters(window, trend.degree, shape.order, integrals)
        if trend.is_polynomial:
            return published
    elif integrals:
        raise InputError(f"integrals does not apply to the shape {shape}. Leave it out")
    times, onset = np.arange(window) - window // 2, centred_onset(shape)
    basis = orthonormal(trend_functions(times, trend))
    parts = np.stack([change(part, times, onset) for part in shape.parts])
    seen = without(parts[0], basis)
    v = published.v.taps if shape.is_power else _shift_detector(shape, times, basis)
    parts /= np.linalg.norm(parts, axis=1, keepdims=True)
    annihilated = orthonormal(np.column_stack([basis, parts.T]))
    left = without(without(v, annihilated), annihilated)  # twice, against rounding
    if annihilated.shape[1] < basis.shape[1] + len(parts) or _vanishes(left, v):
        raise InputError(
            f"a window of {window} is too short to tell this change from the trend {trend}. "
            "Give a longer window"
        )
    v = left / np.linalg.norm(left)
    earlier, later = change(shape, times, onset + np.array([-0.5, 0.5])) @ v
    if earlier < later:
        v = -v
    a = seen * abs(earlier - later) / (seen @ seen)
    return DelayFilters(Filter(v, window // 2), Filter(a, window // 2), onset)


def _shift_detector(shape: Shape, times: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The change a little earlier, less the change a little later."""
    onset, shift = centred_onset(shape), 0.5
    while 2 * shift <= WIDEST_SHIFT * len(times):
        here, moved = without(change(shape, times, onset + np.array([0, 2 * shift])), basis)
        if here @ moved < LIKENESS * (here @ here):
            break
        shift *= 2
    earlier, later = change(shape, times, onset + np.array([-shift, shift]))
    return earlier - later


def _vanishes(left: np.ndarray, whole: np.ndarray) -> bool:
    return bool(np.linalg.norm(left) <= INVISIBLE * np.linalg.norm(whole))
