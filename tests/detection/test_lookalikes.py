"""Signals that resemble changes and have none, and plain changes that resemble something else."""

import numpy as np
import pytest
from scipy.signal import lfilter

import gpu_detect as gd
from pipelines.studies import cases, field_cases, models

T = np.arange(32_768)


def channels(noise, count, length=T.size):
    return np.array([noise(np.random.default_rng([2, k]), length) for k in range(count)])


def test_close_periods_leave_nothing_at_the_ends():
    tides = channels(models.waves(124.206, 120, 239.345, 258.193), 10, 65_536)
    assert len(gd.detect(tides + channels(cases.normal, 10, 65_536))) <= 3


@pytest.mark.parametrize(("noise", "length"), [(cases.wander, 8192), (cases.flicker, 1000)])
def test_red_noise_is_no_crowd(noise, length):
    assert len(gd.detect(channels(noise, 400, length))) <= 0.05 * 400


def test_cloudy_days_are_no_changes_where_every_cell_has_a_peak():
    signal = field_cases.CALM["clouds"](np.random.default_rng([2, 38])).signal
    assert len(gd.detect(signal)) <= 3


@pytest.mark.parametrize("missing", [False, True])
def test_a_named_decay_leaves_nothing(missing):
    x = channels(cases.normal, 40, 6000) + 1000 * np.exp(-T[:6000] / 300)
    x[:, (T[:6000] % 97 == 0) & missing] = np.nan
    assert len(gd.detect(x, trend="exp(-1/300)")) <= 3


def test_a_warm_up_is_no_step():
    decays = 200 * np.exp(-T[:1000] / np.linspace(40, 100, 20)[:, None])
    assert len(gd.detect(decays + channels(cases.normal, 20, 1000))) <= 1


@pytest.mark.parametrize("noise", [cases.wander, cases.cyclic, cases.autoregressive])
def test_drift_over_a_long_gap_is_no_step(noise):
    x = channels(noise, 20)
    x[:, T % 5000 > 3000] = np.nan
    assert len(gd.detect(x)) <= 0.05 * 20 * 6


@pytest.mark.parametrize("corner", [980, 1150])
def test_a_corner_at_a_gap_is_found(corner):
    x = channels(cases.normal, 20, 2300) + 0.1 * np.maximum(T[:2300] - corner, 0)
    x[:, 1000:1300] = np.nan
    events = gd.detect(x)
    corners = events[(events["order"] == 1) & (abs(events["index"] - 1150) < 250)]
    assert len(corners) >= max(14, len(events) - 3)
    assert corners["size"].median() == pytest.approx(0.1, rel=0.2)
    assert gd.detect(x[0], backend="numpy")["index"].equals(gd.detect(x[0])["index"])


def test_a_slow_step_that_shows_as_two_corners_is_one_step(backend):
    noise = cases.QUIET["spiky"](np.random.default_rng(5)).signal[1065:7065]
    events = gd.detect(noise + 15.3 * np.clip((T[:6000] - 99) / 30, 0, 1), backend=backend)
    assert events["order"].tolist() == [0]
    assert events[["index", "size"]].iloc[0].tolist() == pytest.approx([115, 15.3], rel=0.15)


def test_a_plain_step_in_a_hundred_samples():
    x = channels(cases.normal, 300, 100) + 3 * (T[:100] >= 50)
    assert (abs(gd.detect(x)["index"] - 50) <= 3).sum() >= 0.9 * 300


def test_a_crowd_in_red_noise_is_its_large_steps():
    rng = np.random.default_rng(0)
    index = np.cumsum(rng.integers(20, 60, 700))
    steps = np.bincount(index, 50 * rng.choice([-1, 1], len(index)), T.size)
    events = gd.detect(np.cumsum(steps) + cases.flicker(rng, T.size))
    assert set(index) <= set(events["index"])
    assert len(events) <= 1.02 * len(index)


def test_a_crowd_of_slow_steps_is_no_staircase():
    levels = lfilter([1 / 60] * 60, 1, 8 * (T // 300 % 2))
    events = gd.detect(levels + cases.normal(np.random.default_rng(0), T.size), orders=0)
    assert len(events) <= 1.3 * (T.size // 300)


def test_a_sensor_that_sticks_for_months_hides_no_step():
    rng = np.random.default_rng(0)
    days = np.maximum(np.sin(2 * np.pi * T / 96), 0) * np.repeat(rng.uniform(20, 40, 1024), 32)
    x = np.where(abs(T - 16_000) < 5000, 0, days + cases.autoregressive(rng, T.size))
    index = np.arange(1500, T.size, 3000)
    events = gd.detect(x + 300 * np.clip((T - index[:, None]) / 30 + 0.5, 0, 1).sum(axis=0))
    assert cases.match(events["index"], cases.Case(x, index, tolerance=20)) == len(index)
