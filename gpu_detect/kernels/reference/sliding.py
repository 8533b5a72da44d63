"""The sliding kernels in plain NumPy."""

from itertools import pairwise

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.contract import Units
from gpu_detect.kernels.reference.sweep import convert
from gpu_detect.kernels.sliding import Cells, Peaks, output_type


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


def bridge(samples: np.ndarray, units: Units, longest: int) -> np.ndarray:
    out = np.empty(samples.shape)
    for row, values, origin, scale in zip(samples, out, *units, strict=True):
        values[:] = convert(row, origin, scale)
        missing = np.flatnonzero(~np.isfinite(row))
        values[missing] = np.nan
        if longest and 0 < len(missing) < len(row):
            present = np.flatnonzero(np.isfinite(row))
            run = np.diff(present, prepend=-np.inf, append=np.inf) - 1
            short = missing[run[np.searchsorted(present, missing)] <= longest]
            values[short] = np.interp(short, present, values[present])
    return out


def block_peaks(values: np.ndarray, block: int) -> Peaks:
    padded = np.pad(np.abs(values), [(0, 0), (0, -values.shape[1] % block)], constant_values=np.nan)
    blocks = padded.reshape(len(values), -1, block)
    present = ~np.isnan(blocks)
    count, known = present.sum(axis=2), np.where(present, blocks, 0)
    at = np.where(present, blocks, -1).argmax(axis=2) + block * np.arange(blocks.shape[1])
    with np.errstate(invalid="ignore"):
        return Peaks(np.where(count, at, -1), known.max(axis=2), (known**2).sum(axis=2) / count)


def cell_products(values: np.ndarray, cells: Cells) -> np.ndarray:
    size = cells.basis.shape[1] + 1
    products = np.empty((len(values), len(cells.bounds) - 1, size, size))
    for channel, row in enumerate(values):
        for cell, (start, stop) in enumerate(pairwise(cells.bounds)):
            at = start + np.flatnonzero(~np.isnan(row[start:stop]))
            u = np.column_stack([cells.basis[cells.phases[at]], row[at] - row[at[:1]]])
            products[channel, cell] = u.T @ u
    return products


def subtract(values: np.ndarray, cells: Cells, weights: np.ndarray) -> np.ndarray:
    out = values.copy()
    for cell, (start, stop) in enumerate(pairwise(cells.bounds)):
        out[:, start:stop] -= weights[:, cell] @ cells.basis[cells.phases[start:stop]].T
    return out
