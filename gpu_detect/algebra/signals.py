"""The trends and changes of a signal model, as samples. Sample i is taken at time i."""

import math
from functools import lru_cache

import numpy as np

from gpu_detect.algebra.models import Shape, Trend

# A change's onset is resolved to this many parts of a sample.
PARTS = 256
# Directions this much weaker than the strongest are rounding.
RANK_TOLERANCE = 1e-12


def trend_functions(times: np.ndarray, trend: Trend) -> np.ndarray:
    """(times, functions), each of size 1 at most. `times` increase, and `trend` has a degree."""
    assert trend.degree is not None
    since = (times - times[0]).astype(float)
    across = 2 * since / max(since[-1], 1) - 1
    columns = [np.polynomial.legendre.legvander(across, trend.degree)]
    for period in trend.periods:
        angle = 2 * np.pi * (since / float(period) % 1)
        columns += [np.cos(angle), np.sin(angle)]
    for rate in map(float, trend.rates):
        columns.append(np.exp(rate * (since if rate < 0 else since - since[-1])))
    return np.column_stack(columns)


def orthonormal(functions: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span."""
    directions, strengths, _ = np.linalg.svd(functions, full_matrices=False)
    return directions[:, strengths > RANK_TOLERANCE * strengths[0]]


def without(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What an orthonormal basis leaves of each vector along the last axis."""
    return vectors - (vectors @ basis) @ basis.T


def centred_onset(shape: Shape) -> float:
    """The onset of a change at index 0. A jump lies between two samples, and a corner on one."""
    jumps = len(shape.transform.denominator) - len(shape.transform.numerator) == 1
    return -0.5 if jumps else 0.0


@lru_cache(maxsize=64)
def settling_time(shape: Shape) -> float:
    """The longest time constant, or 0 for a polynomial."""
    poles = np.roots(np.trim_zeros(np.array(shape.transform.denominator[::-1], float)))
    return float(max(1 / np.maximum(np.abs(poles.real), 1e-12), default=0))


def change(shape: Shape, times: np.ndarray, onsets: np.ndarray | float) -> np.ndarray:
    """A change of size 1 at whole `times`, shaped (onsets, times), or (times,) for one onset.

    The sample nearest a jump holds its share of it, as from a converter that averages. Nothing
    else could tell where between two samples a jump lies.
    """
    since = times - np.asarray(onsets, float)[..., None]
    if shape.is_power and shape.order:
        return np.maximum(since, 0) ** shape.order / math.factorial(shape.order)
    share = np.clip(since + 0.5, 0, 1)
    if shape.is_power:
        return share
    first, part = np.divmod(np.round(since[..., :1] * PARTS).astype(np.int64), PARTS)
    lags = times - times[0] + first
    count = max(int(lags.max()), 0) + 1
    outputs, states = _responses(shape, 1 << count.bit_length())
    jump = outputs[0] @ states[0]
    tables = states[part[..., 0]] @ outputs[:count].T - jump
    return np.take_along_axis(tables, np.maximum(lags, 0), axis=-1) * (lags >= 0) + jump * share


@lru_cache(maxsize=64)
def _responses(shape: Shape, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The change at time n + p / PARTS is outputs[n] @ states[p].

    It is the impulse response of a/b in state space, where repeated poles need no special care.
    """
    a, b = (np.array(polynomial, float) for polynomial in shape.transform)
    size = len(b) - 1
    system = np.eye(size, k=1)
    system[-1] = -b[:-1]
    outputs = _orbit(np.pad(a, (0, size - len(a))), _exponential(system), count)
    return outputs, _orbit(np.eye(size)[-1], _exponential(system / PARTS).T, PARTS)


def _orbit(row: np.ndarray, matrix: np.ndarray, count: int) -> np.ndarray:
    """row @ matrix**n for each n below `count`, a power of two."""
    rows = row[None]
    while len(rows) < count:
        rows, matrix = np.concatenate([rows, rows @ matrix]), matrix @ matrix
    return rows


def _exponential(matrix: np.ndarray) -> np.ndarray:
    """By Taylor's series on a small fraction of the matrix, then squaring."""
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    halvings = max(int(np.frexp(radius)[1]) + 2, 0)
    term = total = np.eye(len(matrix))
    for n in range(1, 25):
        term = term @ matrix / (n * 2.0**halvings)
        total = total + term
    return np.linalg.matrix_power(total, 2**halvings)
