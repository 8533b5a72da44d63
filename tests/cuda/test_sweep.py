"""The CUDA sweep against the reference."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpu_detect.kernels import contract as c
from gpu_detect.kernels import cuda, reference
from gpu_detect.kernels.check import TYPES, sweep_fault, trial_bank, troubled_signals

pytestmark = pytest.mark.usefixtures("cupy")
BANK = trial_bank()


def agrees(x, bank=BANK, given=None):
    """Sweep `x`, or its twin `given` on the device, and return the reference's result."""
    units = c.choose_units(x)
    expected = reference.sweep(x, units, bank)
    found = cuda.sweep(x if given is None else given, units, bank)
    assert sweep_fault(found, expected) is None
    return expected


@pytest.mark.parametrize("dtype", [*TYPES, ">i2", ">u8", ">f2", "g"])
def test_every_type(dtype):
    assert len(agrees(troubled_signals(3, c.CELL + 300, dtype)).candidates) > 10


@pytest.mark.parametrize(
    "length",
    [1, 2, 11, 12, 15, 31, 32, 33, 127, 128, 257, 288, 289]
    + [c.CELL + extra for extra in (-1, 0, 1, 5, 11, 32, 65, 129, c.CELL)]
    + [2 * c.CELL + extra for extra in (-1, 1, 11, 32, c.CELL)],
)
def test_ragged_lengths(length):
    agrees(troubled_signals(4, length, "f4", seed=length))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.integers(0, 3 * c.CELL), st.integers(1, 2 * c.CELL)), max_size=6),
    st.sampled_from(["f4", "f8"]),
)
def test_any_gaps(gaps, dtype):
    x = troubled_signals(3, 3 * c.CELL, dtype)
    for start, size in gaps:
        x[::2, start : start + size] = np.nan
    agrees(x)


def test_gaps_on_the_edges_of_cells():
    x = troubled_signals(10, 2 * c.CELL, "f4")[::2]
    x[0] = np.nan
    x[1, ::2] = -np.inf
    x[2, : c.CELL] = np.nan
    x[3, c.CELL :] = np.nan
    x[4, [0, c.CELL - 1, -1]] = np.nan
    assert agrees(x).count[0] == 0


def test_spikes_on_the_edges_of_cells():
    offsets = np.arange(-c.BURST - 1, 3)
    x = np.random.default_rng(0).normal(size=(len(offsets), 3 * c.CELL)).astype("f4")
    for row, offset in zip(x, offsets, strict=True):
        row[c.CELL + offset :][: c.BURST] += 50
        row[2 * c.CELL + offset :][: c.BURST] += 50
        row[[0, -1]] -= 50
    assert np.abs(agrees(x).samples).max() < 20


@pytest.mark.parametrize(
    ("dtype", "factor", "offset"),
    [("f4", 1e-41, 0), ("f4", 1e-25, 0), ("f4", 5e35, 0), ("f8", 1e-300, 0), ("f8", 1, 1e12)],
)
def test_extreme_units(dtype, factor, offset):
    agrees((troubled_signals(2, 3000, "f8") * factor + offset).astype(dtype))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_absurd_samples(dtype):
    x = troubled_signals(2, 3000, dtype) / 1000
    x[:, 700], x[:, 701] = np.finfo(dtype).max, np.finfo(dtype).min
    x[:, 1500:1600] = np.finfo(dtype).max
    agrees(x)


@pytest.mark.parametrize(
    ("dtype", "offset"), [("i8", -(2**62)), ("u8", 2**63), ("u8", 2**64 - 999)]
)
def test_wide_integers_are_centred_before_they_are_rounded(dtype, offset):
    agrees(troubled_signals(2, 3000, "i8").astype(dtype) + np.array(offset, dtype))


def test_every_half_precision_value():
    values = np.arange(1 << 16).astype(np.uint16).view(np.float16)
    with np.errstate(invalid="ignore"):
        agrees(values.reshape(64, -1), c.Bank(*(column[:0] for column in BANK)))


def test_constant_and_noiseless_signals():
    t = np.arange(3000)
    agrees(np.float32([0 * t, 0 * t + 7, t >= 1000, t == 1000]))


VIEWS = {
    "a slice": lambda x: x[1:-1, 7:-9],
    "reversed": lambda x: x[::-1, ::-1],
    "every other": lambda x: x[::2, ::2],
    "time-first": lambda x: x.T.copy().T,
    "few of time-first": lambda x: x.T.copy().T[2:5, 3:],
    "one of time-first": lambda x: x.T.copy().T[2:3],
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
@pytest.mark.parametrize("dtype", ["f4", "i2", "?"])
def test_any_strides_on_the_host_or_the_device(cupy, view, dtype):
    x = troubled_signals(35, 300, dtype)
    x.flags.writeable = False
    resident = cupy.asarray(x)
    agrees(view(x))
    agrees(view(x), given=view(resident))
    np.testing.assert_array_equal(resident.get(), x)


@pytest.mark.parametrize("filters", [slice(0), slice(1), slice(6, None)])
def test_banks_that_lack_levels(filters):
    agrees(troubled_signals(2, 5000, "f4"), c.Bank(*(column[filters] for column in BANK)))


def test_a_full_candidate_buffer_grows():
    x = troubled_signals(3, 5000, "f4")
    assert len(agrees(x, trial_bank(threshold=0)).candidates) > x.size / 2


def test_loading_nothing():
    x = np.zeros((2, 100), "f4")
    found = cuda.sweep(x, c.choose_units(x), BANK)
    found.load()
    assert (found.state == c.ABSENT).all()


def test_the_wanted_blocks_are_loaded_and_few_others():
    x = np.random.default_rng(0).normal(size=(3, 9600)).astype("f4")
    x[1, 150 * c.BLOCK :] += 20
    arguments = x, c.choose_units(x), BANK
    expected, found = reference.sweep(*arguments), cuda.sweep(*arguments)
    assert (found.state == c.ABSENT).all()
    found.samples[:] = -1
    for asked, foreseen in (([0, 70, 299], (1, 151)), ([71, 220], (2, 222))):
        found.state[:, asked] = c.WANTED
        found.load()
        loaded = found.state == c.LOADED
        assert loaded[:, asked].all() and loaded[foreseen] and c.WANTED not in found.state
        assert loaded.mean() < 0.5
        wanted = np.where(loaded.repeat(c.BLOCK, axis=1), expected.samples, -1)
        np.testing.assert_allclose(found.samples, wanted, atol=1e-12)
