"""The CUDA sliding kernels against the reference."""

import numpy as np
import pytest

from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels import cuda, reference
from gpu_detect.kernels.check import TYPES, sliding_fault, troubled_signals
from gpu_detect.kernels.cuda import sliding

pytestmark = pytest.mark.usefixtures("cupy")


@pytest.mark.parametrize("dtype", [*TYPES, "g"])
def test_every_type(dtype):
    assert sliding_fault(cuda, reference, troubled_signals(2, 700, dtype)) is None


@pytest.mark.parametrize("window", [8, 17, 256, 257, 600])
@pytest.mark.parametrize("spare", [-1, 0, 1, 255, 256, 1199])
def test_ragged_lengths(cupy, window, spare):
    x = troubled_signals(3, window + spare, "f8")
    assert sliding_fault(cuda, reference, x, window) is None
    assert sliding_fault(cuda, reference, cupy.asarray(x), window) is None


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
    plain = cuda.slide(x, filter)
    x[0, 511] = 1e200
    changed = ~np.isclose(cuda.slide(x, filter), plain, 0, 0, equal_nan=True)
    starts = np.flatnonzero(changed) - filter.lead
    assert starts.min() > 511 - window and starts.max() <= 511


@pytest.mark.parametrize("window", [12, 64])
def test_results_too_small_for_a_normal_float32(window):
    filter = paper_filters(window, 1, 0, None).v
    x = (troubled_signals(1, 500, "f8") * 1e-41).astype("f4")
    np.testing.assert_allclose(cuda.slide(x, filter), reference.slide(x, filter), atol=3e-45)


@pytest.mark.parametrize("piece", [10_000, 1500, 1])
def test_pieces_join_without_a_seam(monkeypatch, piece):
    monkeypatch.setattr(sliding, "PIECE_SAMPLES", piece)
    x = np.asfortranarray(troubled_signals(7, 2000, ">i2"))
    assert sliding_fault(cuda, reference, x, window=19) is None
