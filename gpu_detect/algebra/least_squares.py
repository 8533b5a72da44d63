"""The least-squares annihilator: a change's shape, made orthogonal to the trend.

Of all the filters that annihilate a trend, this one sees the change best in white noise.
"""

import numpy as np


def least_squares_taps(length: int, degree: int, order: int, split: int) -> np.ndarray:
    """Unit-norm taps for `length` bin means, and a change on the edge before bin `split`.

    The taps are all zero if the trend leaves nothing of the change to see.
    """
    edges = np.arange(length + 1.0) - split
    shape = np.diff(np.maximum(edges, 0) ** (order + 1))
    trend, _ = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree))
    taps = shape - trend @ (trend.T @ shape)
    norm = np.linalg.norm(taps)
    return taps / norm if norm > 1e-9 * np.linalg.norm(shape) else np.zeros(length)
