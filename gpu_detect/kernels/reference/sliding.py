"""A filter at every position, in plain NumPy."""

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.contract import output_type


def slide(samples: np.ndarray, filter: Filter) -> np.ndarray:
    out = np.full(samples.shape, np.nan, output_type(samples.dtype))
    window = len(filter.taps)
    fitting = samples.shape[1] - window + 1
    with np.errstate(invalid="ignore", over="ignore"):
        for row, result in zip(samples.astype(float), out[:, filter.lead :], strict=True):
            for start in range(0, fitting, window):
                # All the windows that start in one window's length share a sample.
                stop = min(start + window, fitting)
                shared = row[stop - 1]
                centred = row[start : stop + window - 1] - shared
                result[start:stop] = np.correlate(centred, filter.taps) + filter.gain * shared
    out[~np.isfinite(out)] = np.nan
    return out
