"""The kernels of `residual`, the published rule and signal models.

Each takes a (channels, length) batch, with at least one sample. `samples` may be of any real type,
byte order and strides, and on the host or the back end's device. `values` is the result of another
of these kernels, in float64. Results as long as the signal are new arrays on the back end's own
side, and summaries are host arrays. All other arguments are host arrays.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.contract import Units


class Peaks(NamedTuple):
    """Shaped (channels, blocks). The last block may be partial."""

    at: np.ndarray  # int64: the first index in the row with the block's largest magnitude, or -1
    height: np.ndarray  # float64: that magnitude, or 0 if the whole block is NaN
    energy: np.ndarray  # float64: the mean square of the values that are not NaN, or NaN


class Cells(NamedTuple):
    """Consecutive runs of samples that cover the row, and functions of time within a run."""

    bounds: np.ndarray  # int64 (cells + 1,): cell c holds samples bounds[c] to bounds[c + 1] - 1
    phases: np.ndarray  # int32 (length,): each sample's row in `basis`, increasing within a cell
    basis: np.ndarray  # float64 (rows, functions), C order; the cost grows with the functions


class SlidingKernels(Protocol):
    def slide(self, samples: Any, filter: Filter) -> Any:
        """out[i] = gain * x[i] + the sum over j of taps[j] * (x[i - lead + j] - x[i]).

        Summed in float64, and returned as `output_type`. It is NaN where the window does not fit
        or the result is not finite, so wherever the window holds a missing sample. No sample
        outside a window may affect its result, even by rounding. Any other sample of the window
        may stand for x[i], because the taps sum to `gain`.
        """

    def bridge(self, samples: Any, units: Units, longest: int) -> Any:
        """The samples in working units, as `sweep` converts them, and NaN where missing.

        A run of up to `longest` missing samples between two present ones becomes a straight line.
        """

    def block_peaks(self, values: Any, block: int) -> Peaks:
        """Sum up each `block` values."""

    def cell_products(self, values: Any, cells: Cells) -> np.ndarray:
        """The sum of outer(u, u) over each cell's samples that are not NaN.

        u = (*basis[phases[i]], x[i] - the cell's first such sample). The result is float64,
        shaped (channels, cells, functions + 1, functions + 1).
        """

    def subtract(self, values: Any, cells: Cells, weights: np.ndarray) -> Any:
        """out[i] = x[i] - basis[phases[i]] @ weights[channel, the cell of i]."""


def output_type(stored: np.dtype) -> np.dtype:
    """float32 for the types that it holds exactly, and otherwise float64."""
    return np.dtype(np.float32 if np.can_cast(stored, np.float32) else np.float64)
