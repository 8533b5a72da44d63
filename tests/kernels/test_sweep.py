"""The sweep: every back end against the reference, and against sums written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_detect.detection.adaptive.plan import make_plan
from gpu_detect.kernels import backends, cpu, reference
from gpu_detect.kernels import contract as c
from gpu_detect.kernels.check import TYPES, sweep_fault, trial_bank, troubled_signals
from gpu_detect.settings import Settings


def cleaned(x, backend="cpu"):
    x = np.asarray(x, float)[None]
    units = c.Units(np.zeros(1, np.int64), np.ones(1))
    swept = backends.load(backend).sweep(x, units, trial_bank())
    swept.state[:] = c.WANTED
    swept.load()
    return swept.samples[0, : swept.count[0]].copy()


@given(st.integers(1, 4), st.integers(1, 7000), st.sampled_from(TYPES), st.integers(0, 99))
def test_the_cpu_agrees_with_the_reference(channels, length, dtype, seed):
    x = troubled_signals(channels, length, dtype, seed)
    arguments = x, c.choose_units(x), trial_bank()
    assert sweep_fault(cpu.sweep(*arguments), reference.sweep(*arguments)) is None


def test_a_full_candidate_buffer_grows():
    x = troubled_signals(1, 40_000, "f4")
    arguments = x, c.choose_units(x), trial_bank(threshold=0.01)
    expected = reference.sweep(*arguments)
    assert len(expected.candidates) > x.size // 2
    assert sweep_fault(cpu.sweep(*arguments), expected) is None


def test_a_candidate_is_the_least_squares_change_on_bin_means(backend):
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 3000) + 4 * (np.arange(3000) // 500)
    plan, bank = make_plan(Settings(), len(x))
    units = c.Units(np.zeros(1, np.int64), np.ones(1))
    peaks = backends.load(backend).sweep(x[None], units, bank).candidates.copy()
    y = cleaned(x, backend)
    assert len(set(peaks["filter"])) > 8
    for _, position, number, value in peaks.tolist():
        family, width = plan["bank_family"][0, number], 1 << bank.levels[number]
        means = y[position - 4 * width : position + 4 * width].reshape(8, width).mean(axis=1)
        t = np.arange(8) - 3.5
        trend = np.vander(t, plan["degree"][0, family] + 1)
        shape = (t > 0) * t ** plan["order"][0, family]
        shape -= trend @ np.linalg.lstsq(trend, shape)[0]
        assert value == pytest.approx(shape @ means / np.linalg.norm(shape), abs=1e-4)


@pytest.mark.parametrize("length", range(1, c.BURST + 1))
@pytest.mark.parametrize("slope", [0, 5])
def test_a_burst_is_replaced_and_a_step_is_kept(length, slope):
    t = np.arange(1000)
    quiet = np.random.default_rng(length).uniform(-1, 1, 1000) + slope * t + 100 * (t >= 700)
    assert np.array_equal(cleaned(quiet), quiet)
    assert np.abs(cleaned(quiet + 50 * ((t >= 400) & (t < 400 + length))) - quiet).max() < 6


@pytest.mark.parametrize("magnitude", [1e-300, 1e-20, 1, 1e300])
@pytest.mark.parametrize("filler", [0, np.nan])
def test_units_suit_a_channel_that_is_mostly_empty(magnitude, filler):
    x = np.full((1, 10_000), float(filler))
    x[0, 101:150] = magnitude
    assert 0.5 <= c.choose_units(x).scale[0] * magnitude < 1
