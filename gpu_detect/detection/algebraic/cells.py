"""Robust least squares on sums over cells, each of which has a polynomial of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The rounding of sums of squares, relative to their terms.
ROUNDING, RIDGE = 1e-14, 1e-11
# A cell has full weight up to this many times the usual misfit.
TOLERANCE = 2.0
# Fitting stops when no weight would change by this factor.
SETTLED, MOST_FITS = 2.0, 5


class Sums(NamedTuple):
    """By channel and cell: products of what the cell's polynomial leaves of everything."""

    grams: np.ndarray  # of the functions with each other
    seen: np.ndarray  # of the functions with the samples
    energy: np.ndarray  # of the samples
    rounding: np.ndarray  # of `energy`
    freedom: np.ndarray  # samples beyond those that the polynomial takes

    @classmethod
    def of(cls, products: np.ndarray, own: int) -> "Sums":
        """From `cell_products`, whose first `own` functions are the polynomial's, 1 first."""
        left = products.copy()
        rows = left[..., :own, :]  # by Cholesky's steps, the factors of the polynomial's part
        for power in range(own):
            pivot = rows[..., power, power] + ROUNDING * products[..., 0, 0] * (power > 0)
            rows[..., power, :] /= np.sqrt(np.where(pivot > 0, pivot, np.inf))[..., None]
            row = rows[..., power : power + 1, :]
            rows[..., power + 1 :, :] -= row[..., power + 1 : own].swapaxes(-1, -2) * row
        left = left[..., own:, own:] - rows[..., own:].swapaxes(-1, -2) @ rows[..., own:]
        freedom = products[..., 0, 0] - own
        rounding = ROUNDING * products[..., -1, -1]
        return cls(left[..., :-1, :-1], left[..., :-1, -1], left[..., -1, -1], rounding, freedom)

    def alone(self, functions: int) -> np.ndarray:
        """The weights with which the first `functions` fit each cell best, and 0 for the rest."""
        grams, seen = self.grams[..., :functions, :functions], self.seen[..., :functions, None]
        ridge = RIDGE * np.maximum(self.freedom, 1)[..., None, None] * np.eye(functions)
        weights = np.zeros_like(self.seen)
        weights[..., :functions] = np.linalg.solve(grams + ridge, seen)[..., 0]
        return weights

    def variances(self, fitted: np.ndarray) -> np.ndarray:
        """The misfit per sample with these weights of the functions."""
        wrong = np.einsum("...pq,...q->...p", self.grams, fitted) - 2 * self.seen
        misfit = self.energy + np.einsum("...p,...p->...", wrong, fitted)
        return np.maximum(misfit, self.rounding) / np.maximum(self.freedom, 1)


def cut(times: np.ndarray, cell: int, cuts: np.ndarray) -> np.ndarray:
    """The bounds of cells that start at the multiples of `cell`, and at the times `cuts`."""
    starts = np.flatnonzero(np.diff(times // cell)) + 1
    return np.unique(np.concatenate([[0, len(times)], starts, np.searchsorted(times, cuts)]))


def robustly(
    sums: Sums, alone: np.ndarray, fit: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Weigh each cell by the inverse of its misfit. Returns the fit, and what it explains.

    A change of size S pulls on a fit as S, and its cell's weight falls as 1 / S**2. `fit` takes
    the weights, and gives its solution and the functions' weights in each cell. What is explained
    is for each channel, in variances of its noise. The first weights come from each cell's
    fit `alone`.
    """
    weights = _weights(sums, sums.variances(alone))
    for left in reversed(range(MOST_FITS)):
        solution, fitted = fit(weights)
        variances = sums.variances(fitted)
        better = _weights(sums, variances)
        unsettled = (np.maximum(better, weights) > SETTLED * np.minimum(better, weights)).any(1)
        if not (left and unsettled.any()):
            break
        weights[unsettled] = better[unsettled]
    explained = sums.energy - variances * sums.freedom
    noise = np.where(better > 0, np.maximum(variances, usual(sums, variances)), np.inf)
    return solution, np.sum(explained / noise, axis=1)


def _weights(sums: Sums, variances: np.ndarray) -> np.ndarray:
    """1 for all the cells that fit about as well as is usual, so that luck earns nothing."""
    good = TOLERANCE * usual(sums, variances)
    return np.where(_telling(sums), good / np.maximum(variances, good), 0.0)


def usual(sums: Sums, variances: np.ndarray) -> np.ndarray:
    """Each channel's lower quartile."""
    ranked = np.sort(np.where(_telling(sums), variances, np.inf), axis=1)
    quartile = ranked[np.arange(len(ranked)), _telling(sums).sum(axis=1) // 4]
    return np.where(np.isfinite(quartile), quartile, 1.0)[:, None]


def _telling(sums: Sums) -> np.ndarray:
    """Not the cells with too few samples, nor those of a stuck sensor."""
    return (sums.freedom >= 2) & (sums.rounding > 0)
