"""Robust least squares on sums over cells, each of which has a polynomial of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The rounding of sums of squares, relative to their terms.
ROUNDING = 1e-14
REWEIGHTINGS = 3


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
        freedom, left = products[..., 0, 0] - own, products
        for power in range(own):
            pivot = left[..., :1, :1] + ROUNDING * products[..., :1, :1] * (power > 0)
            share = left[..., 1:, :1] / np.where(pivot > 0, pivot, np.inf)
            left = left[..., 1:, 1:] - share * left[..., :1, 1:]
        rounding = ROUNDING * products[..., -1, -1]
        return cls(left[..., :-1, :-1], left[..., :-1, -1], left[..., -1, -1], rounding, freedom)

    def variances(self, fitted: np.ndarray) -> np.ndarray:
        """The misfit per sample with these weights of the functions."""
        wrong = np.einsum("...pq,...q->...p", self.grams, fitted) - 2 * self.seen
        misfit = self.energy + np.einsum("...p,...p->...", wrong, fitted)
        return np.maximum(misfit, self.rounding) / np.maximum(self.freedom, 1)


def cut(times: np.ndarray, cell: int, cuts: np.ndarray) -> np.ndarray:
    """The bounds of cells that start at the multiples of `cell`, and at the times `cuts`."""
    starts = np.flatnonzero(np.diff(times // cell)) + 1
    return np.unique(np.concatenate([[0, len(times)], starts, np.searchsorted(times, cuts)]))


def reweighted(sums: Sums, fit: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Each cell's weight, the inverse of its misfit. `fit` takes weights and fits each cell.

    A change of size S pulls on the fit as S, and its weight falls as 1 / S**2.
    """
    weights = _weights(sums, sums.variances(np.zeros_like(sums.seen)))
    for _ in range(REWEIGHTINGS):
        weights = _weights(sums, sums.variances(fit(weights)))
    return weights


def _weights(sums: Sums, variances: np.ndarray) -> np.ndarray:
    """At most 1, which cells have from the lower quartile down, so that luck earns nothing."""
    usable = sums.freedom >= 2
    telling = usable & (variances > 0)  # a stuck sensor says nothing of the noise
    ranked = np.sort(np.where(telling, variances, np.inf), axis=1)
    good = ranked[np.arange(len(ranked)), telling.sum(axis=1) // 4][:, None]
    good = np.where(np.isfinite(good), good, 1.0)
    return np.where(telling, good / np.maximum(variances, good), 0.0)
