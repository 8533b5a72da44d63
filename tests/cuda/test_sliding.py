"""The CUDA sliding kernels against the reference."""

import numpy as np
import pytest

from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels import contract as c
from gpu_detect.kernels import cuda, reference
from gpu_detect.kernels.check import TYPES, sliding_fault, troubled_signals
from gpu_detect.kernels.cuda import rows, sliding

pytestmark = pytest.mark.usefixtures("cupy")


@pytest.mark.parametrize("dtype", [*TYPES, "g"])
def test_every_type(dtype):
    assert sliding_fault(cuda, troubled_signals(2, 700, dtype)) is None


@pytest.mark.parametrize("window", [8, 17, 256, 257, 600])
@pytest.mark.parametrize("spare", [-1, 0, 1, 255, 256, 1199])
def test_ragged_lengths(window, spare):
    assert sliding_fault(cuda, troubled_signals(3, window + spare, "f8"), window) is None


@pytest.mark.parametrize(("degree", "order"), [(0, 0), (2, 1), (5, 0), (5, 3)])
def test_polynomial_taps_of_any_degree_on_strided_device_input(cupy, degree, order):
    x = troubled_signals(6, 2000, "f8") + 1e6
    for filter in paper_filters(101, degree, order, None)[:2]:
        found = cuda.slide(cupy.asarray(x)[::-2, 5::2], filter)
        assert isinstance(found, cupy.ndarray)
        expected = reference.slide(x[::-2, 5::2], filter)
        np.testing.assert_allclose(found.get(), expected, atol=1e-6 * np.nanmax(abs(expected)))


@pytest.mark.parametrize("window", [12, 64])
def test_an_absurd_sample_touches_only_its_own_windows(window):
    filter, x = paper_filters(window, 1, 0, None).v, troubled_signals(1, 1000, "f8")
    plain = cuda.slide(x, filter).get()
    x[0, 511] = 1e200
    changed = ~np.isclose(cuda.slide(x, filter).get(), plain, 0, 0, equal_nan=True)
    starts = np.flatnonzero(changed) - filter.lead
    assert starts.min() > 511 - window and starts.max() <= 511


@pytest.mark.parametrize("window", [12, 64])
def test_results_too_small_for_a_normal_float32(window):
    filter = paper_filters(window, 1, 0, None).v
    x = (troubled_signals(1, 500, "f8") * 1e-41).astype("f4")
    np.testing.assert_allclose(cuda.slide(x, filter).get(), reference.slide(x, filter), atol=3e-45)


@pytest.mark.parametrize("room", [10_000, 1500])
def test_sums_over_several_thread_blocks_or_launches(monkeypatch, room):
    monkeypatch.setattr(sliding, "MOST_PARTIAL_SUMS", room)
    assert sliding_fault(cuda, troubled_signals(3, 2000, "i2"), window=19) is None


@pytest.mark.parametrize("longest", [0, 1, 4, 300])
def test_only_short_inner_gaps_are_bridged(longest):
    x = np.tile(troubled_signals(1, 900, "f4"), (6, 1))
    for row, size in zip(x, (1, 4, 5, 300, 301, 900), strict=True):
        row[:1] = row[254:][:size] = row[-2:] = np.nan
    arguments = x, c.choose_units(x), longest
    found = cuda.bridge(*arguments).get()
    np.testing.assert_allclose(found, reference.bridge(*arguments), atol=1e-12)


@pytest.mark.parametrize("block", [1, 7, 16, 100, 700])
def test_the_first_of_equal_peaks_wins(cupy, block):
    x = np.random.default_rng(0).choice([-2, 0, 1, 2, np.nan], (3, 1500))
    x[1, 100:] = np.nan
    found = cuda.block_peaks(cupy.asarray(x), block)
    np.testing.assert_allclose(found, reference.block_peaks(x, block))


def test_an_upload_too_large_to_pin(monkeypatch):
    monkeypatch.setattr(rows, "MOST_PINNED", 100)
    assert sliding_fault(cuda, np.asfortranarray(troubled_signals(3, 200, ">f4"))) is None
