"""The paper's filter and rule, slowly and in exact arithmetic. Shares no code with the product."""

import math
from fractions import Fraction

import numpy as np


def differenced(function, times):
    """The backward difference, which stands for d/dτ on samples."""
    return lambda j: sum(
        (-1) ** n * math.comb(times, n) * function(j - n) for n in range(times + 1)
    )


def taps(window, degree, order, integrals=None):
    """v and A for K = D^(N2+1) [(t_r - τ) D^m [τ^k (T - τ)^(N-1)]], with v of unit norm."""
    m, k = (degree - order + 1, degree + 2) if degree > order else (0, order + 1)
    n = integrals or m + order + 2 + m % 2

    def weight(j):
        return (
            math.comb(j + k, k) * math.comb(window - k - j + n - 2, n - 1)
            if 0 <= j < window - k + 1
            else 0
        )

    inner = differenced(weight, m)
    a = [differenced(inner, order + 1)(j) for j in range(window)]
    b = [differenced(lambda i: -i * inner(i), order + 1)(j) for j in range(window)]
    change = [(j - window // 2) ** order * (j >= window // 2) for j in range(window)]
    a_sees, b_sees = (sum(t * c for t, c in zip(side, change, strict=True)) for side in (a, b))
    middle = Fraction(-b_sees, a_sees)
    v = [middle * x + y for x, y in zip(a, b, strict=True)]
    norm = math.copysign(math.sqrt(sum(t * t for t in v)), a_sees)
    return np.array([float(t) / norm for t in v]), np.array([t / norm for t in a])


def slide(x, weights):
    """One window at a time, each centred on its own first sample."""
    out, window = np.full(len(x), np.nan), len(weights)
    for start in range(len(x) - window + 1):
        samples = [float(sample) for sample in x[start : start + window]]
        if all(map(math.isfinite, samples)):
            terms = (w * (s - samples[0]) for w, s in zip(weights, samples, strict=True))
            out[start + window // 2] = math.fsum(terms)
    return out


def residual(x, window, degree, order, integrals=None):
    return slide(x, taps(window, degree, order, integrals)[0])


def crossings(x, window, degree, order, gate):
    """Where v crosses zero in the sense of A, while |A| is over `gate` deviations of unit noise."""
    v_taps, a_taps = taps(window, degree, order)
    v, a = slide(x, v_taps), slide(x, a_taps) / np.linalg.norm(a_taps)
    return [
        i + v[i] / (v[i] - v[i + 1]) - (0.5 if order == 0 else 0)
        for i in range(len(x) - 1)
        if abs(a[i]) > gate and v[i] * a[i] <= 0 < v[i + 1] * a[i]
    ]
