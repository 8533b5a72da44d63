"""Summaries of blocks and cells, and the subtraction of what was fitted to them, on a CPU."""

import numpy as np

from gpu_detect.kernels.compiled import entry
from gpu_detect.kernels.sliding import Cells, Peaks

kernel = entry("kernels/cpu/summaries.py")


def block_peaks(values: np.ndarray, block: int) -> Peaks:
    shape = len(values), -(-values.shape[1] // block)
    peaks = Peaks(np.empty(shape, np.int64), np.empty(shape), np.empty(shape))
    fill_peaks(values, block, *peaks)
    return peaks


def cell_products(values: np.ndarray, cells: Cells) -> np.ndarray:
    rows, functions = cells.basis.shape
    products = np.empty((len(values), len(cells.bounds) - 1, functions + 1, functions + 1))
    fill_products(values, *cells, np.empty((functions + 1, rows)), products)
    return products


def subtract(values: np.ndarray, cells: Cells, weights: np.ndarray) -> np.ndarray:
    out = values.copy()
    subtract_in_place(out, *cells, np.ascontiguousarray(weights))
    return out


@kernel
def fill_peaks(
    values: np.ndarray, block: int, at: np.ndarray, height: np.ndarray, energy: np.ndarray
) -> None:
    for channel in range(len(values)):
        for number in range(at.shape[1]):
            x = values[channel, number * block : (number + 1) * block]
            best, largest, squares, count = -1, -1.0, 0.0, 0
            for i in range(len(x)):
                known = not np.isnan(x[i])
                squares += x[i] * x[i] if known else 0.0
                count += known
            for i in range(len(x)):
                if abs(x[i]) > largest:
                    best, largest = number * block + i, abs(x[i])
            at[channel, number], height[channel, number] = best, max(largest, 0.0)
            energy[channel, number] = squares / count


@kernel
def fill_products(
    values: np.ndarray,
    bounds: np.ndarray,
    phases: np.ndarray,
    basis: np.ndarray,
    u: np.ndarray,
    products: np.ndarray,
) -> None:
    functions = basis.shape[1]
    for channel in range(len(values)):
        x = values[channel]
        for cell in range(len(bounds) - 1):
            count, level = 0, 0.0
            for i in range(bounds[cell], bounds[cell + 1]):
                if not np.isnan(x[i]):
                    level = level if count else x[i]
                    for p in range(functions):
                        u[p, count] = basis[phases[i], p]
                    u[functions, count] = x[i] - level
                    count += 1
            for p in range(functions + 1):
                for q in range(p + 1):
                    total = 0.0
                    for i in range(count):
                        total += u[p, i] * u[q, i]
                    products[channel, cell, p, q] = products[channel, cell, q, p] = total


@kernel
def subtract_in_place(
    out: np.ndarray, bounds: np.ndarray, phases: np.ndarray, basis: np.ndarray, weights: np.ndarray
) -> None:
    for channel in range(len(out)):
        for cell in range(len(bounds) - 1):
            for i in range(bounds[cell], bounds[cell + 1]):
                fitted = 0.0
                for p in range(basis.shape[1]):
                    fitted += basis[phases[i], p] * weights[channel, cell, p]
                out[channel, i] -= fitted
