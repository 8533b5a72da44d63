"""Discrete filters, as the kernels take them."""

from typing import NamedTuple

import numpy as np


class Filter(NamedTuple):
    """Taps whose output at index i is taken from the window that starts at i - lead.

    Taps that are one polynomial also come as weights of iterated sums, the paper's iterated
    integrals, with which the cost does not grow with the window:

        taps[j] = sum of head[p] * C(j + p, p),    taps[-1 - j] = sum of tail[p] * C(j + p, p)
    """

    taps: np.ndarray  # float64
    lead: int
    gain: float = 0.0  # the taps' sum, free of rounding
    head: np.ndarray = np.empty(0)
    tail: np.ndarray = np.empty(0)


class DelayFilters(NamedTuple):
    """The two sides of a window's delay equation, v = (t_r - delay) * a, with t_r its middle."""

    v: Filter  # of unit norm, so that white noise keeps its deviation
    a: Filter  # on the same scale, and positive for a positive change in the middle
    # The time of a change in the middle, less its index. A step lies between two samples.
    offset: float
