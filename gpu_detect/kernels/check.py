"""Hold a back end to the reference, on made-up signals with every kind of trouble."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_detect.kernels import contract as c
from gpu_detect.kernels import reference
from gpu_detect.kernels.contract import BLOCK, Bank, Sweep

# Sums may be reordered and fused, which costs float32 and float64 results this much at most.
SINGLE_ROUNDING = 1e-4
DOUBLE_ROUNDING = 1e-12
# A candidate within rounding of its limit, or of its neighbour, may fall either way.
BORDERLINE_SHARE = 0.002
# Several cells, and a whole number of nothing.
LENGTH = 3 * c.CELL + c.PART + 5
# Enough thread blocks to run side by side on every multiprocessor of a card.
LARGE_LENGTH = 1 << 17
TYPES = ("f4", "f8", "f2", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">f4", "?")


def quick_check(backend: Any) -> str | None:
    """What is wrong with the back end's sweep of one float32 batch, or None."""
    return _fault(backend, troubled_signals(4, LENGTH, "f4"))


def full_check(backend: Any) -> Iterator[tuple[str, str | None]]:
    """The name of each case, and what is wrong in it or None."""
    for dtype in TYPES:
        yield f"sweep of {np.dtype(dtype)}", _fault(backend, troubled_signals(3, LENGTH, dtype))
    time_first = np.asfortranarray(troubled_signals(40, 300, "f4"))
    yield "sweep of short time-first channels", _fault(backend, time_first)
    yield "sweep of a large batch", _fault(backend, troubled_signals(4, LARGE_LENGTH, "f4"))


def _fault(backend: Any, samples: np.ndarray) -> str | None:
    arguments = samples, c.choose_units(samples), trial_bank()
    expected = reference.sweep(*arguments)
    try:
        return sweep_fault(backend.sweep(*arguments), expected)
    except Exception as error:  # a driver or a compiler can fail in any way
        return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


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
    if not np.allclose(
        *pairs.T, SINGLE_ROUNDING, SINGLE_ROUNDING * np.median([0, *abs(pairs[:, 1])])
    ):
        return "the candidates' values differ"
    return None
