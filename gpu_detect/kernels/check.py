"""Hold a back end to the reference, on made-up signals with every kind of trouble."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels import contract as c
from gpu_detect.kernels import reference
from gpu_detect.kernels.contract import BLOCK, Bank, Sweep
from gpu_detect.kernels.sliding import Cells

# Sums may be reordered and fused, which costs float32 and float64 results this much at most.
SINGLE_ROUNDING = 1e-4
DOUBLE_ROUNDING = 1e-12
# Iterated sums and direct ones round differently, by this share of the largest result.
SUM_ROUNDING = 1e-8
# A candidate within rounding of its limit, or of its neighbour, may fall either way.
BORDERLINE_SHARE = 0.002
# Several cells, and a whole number of nothing.
LENGTH = 3 * c.CELL + c.PART + 5
# Enough thread blocks to run side by side on every multiprocessor of a card.
LARGE_LENGTH = 1 << 17
TYPES = ("f4", "f8", "f2", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">f4", "?")


def quick_check(backend: Any) -> str | None:
    """What is wrong with the back end's sweep of one float32 batch, or None."""
    return _attempt(_sweep, backend, troubled_signals(4, LENGTH, "f4"))


def full_check(backend: Any) -> Iterator[tuple[str, str | None]]:
    """The name of each case, and what is wrong in it or None."""
    cases = {str(np.dtype(dtype)): troubled_signals(3, LENGTH, dtype) for dtype in TYPES}
    cases["short time-first channels"] = np.asfortranarray(troubled_signals(40, 300, "f4"))
    cases["a large batch"] = troubled_signals(4, LARGE_LENGTH, "f4")
    for name, samples in cases.items():
        yield f"sweep of {name}", _attempt(_sweep, backend, samples)
        yield f"sliding kernels on {name}", _attempt(sliding_fault, backend, samples)


def _attempt(check: Callable[[Any, Any], str | None], backend: Any, samples: Any) -> str | None:
    try:
        return check(backend, samples)
    except Exception as error:  # a driver or a compiler can fail in any way
        return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def _sweep(backend: Any, samples: np.ndarray) -> str | None:
    arguments = samples, c.choose_units(samples), trial_bank()
    return sweep_fault(backend.sweep(*arguments), reference.sweep(*arguments))


def troubled_signals(channels: int, length: int, dtype: Any, seed: int = 0) -> np.ndarray:
    """Noise with steps, slopes, spikes and bursts, and gaps too where the type can hold them."""
    rng = np.random.default_rng(seed)
    shape, dtype = (channels, length), np.dtype(dtype)

    def rare(every: int) -> np.ndarray:
        return (rng.random(shape) < 1 / every) * rng.normal(size=shape)

    bursts = 30 * rare(400)
    x = rng.normal(size=shape) + 8 * rare(300).cumsum(axis=1) + 30 * rare(200)
    x += bursts + np.roll(bursts, 1, axis=1) + np.roll(bursts, 2, axis=1)
    x += np.clip(2 * (np.arange(length) - length // 2), 0, 200)
    if dtype.kind == "b":
        return x > np.median(x)
    if dtype.kind != "f":
        return (2 * (x - x.min() if dtype.kind == "u" else x)).astype(np.int64).astype(dtype)
    x[1::2][rare(50)[1::2] != 0] = np.nan
    x[1::4, length // 4 : length // 2] = np.inf
    return x.astype(dtype)


def trial_bank(threshold: float = 3.0) -> Bank:
    """Two filters on each level. Any taps serve to compare back ends."""
    levels = np.repeat(np.arange(c.LEVELS, dtype=np.int32), 2)
    taps = np.random.default_rng(0).normal(size=(len(levels), c.TAPS - 1)).astype(np.float32)
    return Bank(levels, taps, np.full(len(levels), threshold, np.float32))


def sweep_fault(found: Sweep, expected: Sweep) -> str | None:
    """The first way in which a sweep departs from the reference's by more than rounding."""
    if not np.array_equal(found.count, expected.count):
        return "the counts of present samples differ"
    if not np.array_equal(found.gaps, expected.gaps):
        return "the gaps differ"
    found.state[found.state == c.ABSENT] = c.WANTED
    found.load()
    for name, width, rounding in (
        ("samples", 1, DOUBLE_ROUNDING),
        ("means", BLOCK, DOUBLE_ROUNDING),
        ("roughness", BLOCK, SINGLE_ROUNDING),
    ):
        ours, theirs = getattr(found, name), getattr(expected, name)
        defined = np.arange(theirs.shape[1]) * width < expected.count[:, None]
        if not np.allclose(ours[defined], theirs[defined], rounding, DOUBLE_ROUNDING):
            return f"the {name} differ"
    if (np.diff(found.candidates["channel"]) < 0).any():
        return "the candidates are not sorted by channel"
    ours, theirs = ({row[:3]: row[3] for row in s.candidates.tolist()} for s in (found, expected))
    unmatched = len(ours.keys() ^ theirs.keys()) + len(found.candidates) - len(ours)
    if unmatched > BORDERLINE_SHARE * len(theirs):
        return f"{unmatched} of {len(theirs)} candidates differ"
    pairs = np.array([(ours[key], theirs[key]) for key in ours.keys() & theirs]).reshape(-1, 2)
    slack = SINGLE_ROUNDING * np.median([0, *abs(pairs[:, 1])])
    if not np.allclose(pairs[:, 0], pairs[:, 1], SINGLE_ROUNDING, slack):
        return "the candidates' values differ"
    return None


def sliding_fault(backend: Any, samples: np.ndarray, window: int = 50) -> str | None:
    """The first sliding kernel that departs from the reference by more than rounding."""
    expected = _sliding_results(reference, samples, window)
    for name, ours in _sliding_results(backend, samples, window).items():
        ours, theirs = c.to_host(ours), expected[name]
        slack = (SINGLE_ROUNDING if theirs.dtype == "f4" else SUM_ROUNDING) * np.abs(
            np.nan_to_num(theirs)
        ).max()
        alike = (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        if not (alike and np.allclose(ours, theirs, 0, slack, equal_nan=True)):
            return f"{name} differs"
    return None


def _sliding_results(backend: Any, samples: np.ndarray, window: int) -> dict[str, Any]:
    rng, (channels, length) = np.random.default_rng(0), samples.shape
    polynomial = paper_filters(window, 1, 0, None).v
    taps = rng.normal(size=window)
    bounds = np.append(np.arange(0, length, 3 * window), length)
    cells = Cells(
        bounds, np.arange(length, dtype=np.int32) % (3 * window), rng.random((3 * window, 4))
    )
    values = backend.bridge(samples, c.choose_units(samples), 1)
    return {
        "slide by sums": backend.slide(samples, polynomial),
        "slide by taps": backend.slide(samples, Filter(taps, window // 3, taps.sum())),
        "bridge": values,
        **{f"block_peaks.{k}": v for k, v in backend.block_peaks(values, window)._asdict().items()},
        "cell_products": backend.cell_products(values, cells),
        "subtract": backend.subtract(values, cells, rng.random((channels, len(bounds) - 1, 4))),
    }
