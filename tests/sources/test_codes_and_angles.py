"""Undeclared codes for missing readings, and directions that wrap."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_detect.sources.angles import Unwrapper, full_circle, unwrap
from gpu_detect.sources.codes import find_codes

NOISE = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize(
    ("readings", "codes", "found"),
    [
        (5 + NOISE, [99.0], True),
        (60 + NOISE, [99.9], True),
        (5 + NOISE, [-9999, -6999, 999], True),
        (1013 + NOISE, [9999], True),
        (np.zeros(9), [-999], True),
        (np.zeros(9), [99], False),
        (np.minimum(90 + 9 * NOISE, 98), [99], False),
        (-900 + 50 * NOISE, [-999], False),
        (5 + NOISE, [98], False),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_code_stands_far_outside_the_readings(readings, codes, found, dtype):
    values = np.r_[readings, np.nan, codes, codes].astype(dtype)
    assert find_codes(values) == (np.array(codes, dtype).tolist() if found else [])


@pytest.mark.parametrize(
    ("name", "units", "circle"),
    [
        ("wind_from_direction", "degree", 360),
        ("WindDir_D1_WVT", "Deg", 360),
        ("WDIR", None, 360),
        ("x", "degT", 360),
        ("heading", "rad", math.tau),
        ("dir", "degrees", 360),
        ("dir", None, None),
        ("yaw_rad", None, math.tau),
        ("yaw (deg/s)", None, None),
        ("bearing_temp", None, None),
        ("direction", "W m-2", None),
        ("temperature", "degrees", None),
        ("latitude", "degrees_north", None),
    ],
)
def test_directions_are_told_by_name_and_unit(name, units, circle):
    assert full_circle(name, units) == circle


@pytest.mark.parametrize("rate", [0.5, -29])
def test_unwrapping_restores_a_turning_direction(rate):
    true = 100 + rate * np.arange(2000) + 3 * NOISE
    np.testing.assert_allclose(unwrap(true % 360, 360), true, atol=1e-9)


def test_wild_samples_and_a_calm_leave_no_lasting_step():
    true = 355 + 5 * NOISE
    wild = true.copy()
    wild[50:1500:50] += 180
    wild[1500:1700] = np.random.default_rng(1).uniform(0, 360, 200)
    wild[1800] = 999
    found = unwrap(np.where(wild == 999, wild, wild % 360), 360)
    np.testing.assert_allclose(found[1700:], wild[1700:])


@given(st.lists(st.integers(0, 300), max_size=6), st.integers(0, 9))
def test_unwrapping_does_not_depend_on_the_blocks(cuts, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 40, (3, 300)).cumsum(axis=1) % 360
    values[rng.random(values.shape) < 0.3] = np.nan
    state, found = None, []
    for block in np.split(values, sorted(cuts), axis=1):
        unwrapper = Unwrapper(360, 3, state)
        found.append(unwrapper(block))
        state = unwrapper.state.tolist()
    assert np.array_equal(np.hstack(found), unwrap(values, 360), equal_nan=True)
