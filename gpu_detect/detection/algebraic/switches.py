"""Follow a sinusoid whose amplitude or phase jumps, as hum does when a load is switched.

A smooth fit rings around such a jump, and the ringing would pass for changes. Its sign is a run
of cells that each fit far better alone. Near one, such cells get their own fit, and a cell that
fits neither way, such as that of the jump, becomes a gap.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_detect.detection.algebraic.cells import Sums, usual

RUN = 3
# Without noise, a misfit under this share of the sinusoid is no sign of anything.
FAINT = 1e-4
# Far better is by this many variances of the noise, and by this many times the usual gain.
GAIN, UNUSUAL = 20.0, 8.0
# A cell fits unless its misfit is this many deviations above the usual.
STRAY = 3.5
# Of a change in the cell, a sinusoid leaves more than this share of what it explains.
UNEXPLAINED = 0.1
QUARTILE = 0.6745  # of a normal variable


def follow_switches(
    sums: Sums, fitted: np.ndarray, alone: np.ndarray, weights: np.ndarray, steady: int, reach: int
) -> None:
    """Amend the `weights` of each cell's functions, of which the first `steady` are plain waves.

    `fitted` is the smooth fit, and `alone` each cell's own. A jump lies within `reach` cells of
    its sign.
    """
    if fitted.shape[1] < 2 * RUN:
        return
    variances, freedom = sums.variances(alone), np.maximum(sums.freedom, 1)
    noise = usual(sums, variances) + FAINT**2 * usual(sums, sums.energy / freedom)
    excess, gain = variances / noise - 1, (sums.variances(fitted) - variances) / noise
    for channel, enough in enumerate(sums.freedom > 2 * steady):
        if not (enough.any() and fitted[channel].any()):
            continue
        n, over, better = freedom[channel], excess[channel], gain[channel]
        allowed = STRAY * np.maximum(np.sqrt(2 / n), np.median(over[enough]) / QUARTILE)
        least = max(GAIN, UNUSUAL * np.quantile(np.abs(n * better)[enough], 0.25))
        gains = n * better > least
        sign = enough & gains & (over < np.maximum(allowed, UNEXPLAINED * better))
        runs = sliding_window_view(sign, RUN).all(axis=1)
        near = np.convolve(runs, np.ones(2 * reach + RUN))[reach:-reach] > 0
        fits = enough & (over < 2 * allowed)
        weights[channel, near & sign] = 0
        weights[channel, near & sign, :steady] = alone[channel, near & sign, :steady]
        weights[channel, near & (~fits | gains & ~sign)] = np.nan
