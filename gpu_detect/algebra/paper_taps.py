"""The paper's annihilator for a polynomial trend and a single power, on samples.

In continuous time, with trend degree N1, change order N2 and a window of length T, it is

    K = D^(N2+1) [ (t_r - τ) D^m [ τ^k (T - τ)^(N-1) ] ],    k = m + N2 + 1

Sampling K would let the trend leak through. Here differences replace D, and products of
consecutive integers replace the powers, so the taps annihilate exactly. They are worked out in
integers and rounded once.
"""

import math
from functools import lru_cache

import numpy as np

from gpu_detect.algebra.filters import DelayFilters, Filter
from gpu_detect.errors import InputError


def trend_derivatives(degree: int, order: int) -> int:
    """m: the derivatives that remove what D^(N2+1) leaves of the trend, times (t_r - τ)."""
    return degree - order + 1 if degree > order else 0


def choose_integrals(degree: int, order: int, asked: int | None) -> int:
    """N: by default the fewest iterated integrals with which v crosses zero at a change."""
    m = trend_derivatives(degree, order)
    fewest = m + order + 2
    # The fewest make the weight symmetric, and its odd derivatives vanish in the middle. There v
    # would touch zero without crossing it.
    fewest += m % 2
    if asked is not None and asked < fewest:
        raise InputError(
            f"integrals cannot be {asked} for trend degree {degree} and order {order}: "
            f"give at least {fewest}, or leave it out"
        )
    return asked or fewest


def shortest_window(degree: int, order: int) -> int:
    """Each half of the window must outlast the k differences."""
    return 2 * (trend_derivatives(degree, order) + order + 2)


@lru_cache(maxsize=32)
def paper_filters(window: int, degree: int, order: int, integrals: int | None) -> DelayFilters:
    if window < (shortest := shortest_window(degree, order)):
        raise InputError(
            f"a window of {window} is too short for trend degree {degree} and order {order}: "
            f"give at least {shortest}"
        )
    m, n = trend_derivatives(degree, order), choose_integrals(degree, order, integrals)
    k, lead = m + order + 1, window // 2
    beyond = n + 1  # the polynomials' values just outside the window give `head` and `tail`
    inside = slice(beyond, -beyond)

    i = np.arange(-beyond - k, window + beyond).astype(object)
    rising, falling = (i + 1 + p for p in range(k)), (window - k - i + p for p in range(n - 1))
    weight = np.diff(math.prod(rising) * math.prod(falling), m)
    a, b = np.diff(weight, order + 1), np.diff(-i[m:] * weight, order + 1)

    # v = t_r a + b, and t_r is what makes it zero for the sampled change in the middle.
    change = np.arange(window - lead).astype(object) ** order
    a_sees, b_sees = (taps[inside][lead:] @ change for taps in (a, b))
    if a_sees == 0:
        raise InputError(f"with {n} integrals v does not cross zero at a change: give another")
    v, a = a_sees * b - b_sees * a, a_sees * a
    norm = math.isqrt((v[inside] @ v[inside]) << 128)

    def rounded(exact: np.ndarray) -> np.ndarray:
        return (exact * 2**64 / norm).astype(float)

    def as_filter(exact: np.ndarray) -> Filter:
        ends = exact[:beyond], exact[::-1][:beyond]
        head, tail = (np.array([np.diff(e, p)[-1] for p in range(beyond)], object) for e in ends)
        return Filter(rounded(exact[inside]), lead, 0.0, rounded(head), rounded(tail))

    return DelayFilters(as_filter(v), as_filter(a), -0.5 if order == 0 else 0.0)
