"""What `detect` finds, and does not find, with no settings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

import gpu_detect as gd
from gpu_detect.detection.tiles import SHORTEST_TILE
from pipelines.studies import cases

N = 20_000
T = np.arange(N)


def noise(seed=0, n=N):
    return np.random.default_rng(seed).normal(size=n)


def found(x, **settings):
    events = gd.detect(x, **settings)
    return list(zip(events["index"], events["order"], strict=True))


def near(expected, within):
    return [(pytest.approx(index, abs=within), order) for index, order in expected]


STEP_AND_BEND = noise() + 6 * (T >= 5000) + 0.05 * np.maximum(T - 12_000, 0)


def test_each_change_gives_one_event_with_its_order_and_size(backend):
    step, bend = gd.detect(STEP_AND_BEND, backend=backend).to_dict("records")
    assert (step["index"], step["order"], step["size"]) == (5000, 0, pytest.approx(6, abs=0.5))
    assert (bend["order"], bend["size"]) == (1, pytest.approx(0.05, rel=0.05))
    assert bend["index_low"] <= 12_000 <= bend["index_high"] < bend["index_low"] + 30
    assert min(step["score"], bend["score"]) > 15


@pytest.mark.parametrize(("before", "after"), [(0.01, 1.01), (1, 0.01), (0.01, 0.03), (0, 1)])
def test_a_noiseless_corner_survives_float32(before, after):
    t = T[:2000]
    for at in np.arange(700.69, 1400, 23):
        x = 5 + before * t + (after - before) * np.maximum(t - at, 0)
        assert found(x) == near([(at, 1)], 2)


@pytest.mark.parametrize("name", ["autoregressive", "gappy", "quantised", "spiky", "slopes"])
def test_the_back_ends_find_the_same_events(name, backend):
    x = cases.SENSOR[name](np.random.default_rng(2)).signal[:40_000]
    expected = gd.detect(x, backend="numpy")
    assert len(expected) >= 3
    pd.testing.assert_frame_equal(gd.detect(x, backend=backend), expected, rtol=1e-3)


@given(st.floats(-250, 250), st.floats(-1e6, 1e6), st.booleans(), st.integers(0, 3))
def test_events_do_not_depend_on_units_or_offset(exponent, offset, flip, seed):
    x = cases.PAPER["polynomial + normal 25 dB"](np.random.default_rng(seed)).signal
    factor = (-1) ** flip * 10.0**exponent
    expected, events = gd.detect(x), gd.detect(factor * (x + offset))
    assert len(expected) == 5
    pd.testing.assert_frame_equal(events.assign(size=events["size"] / factor), expected, rtol=1e-3)


@given(st.lists(st.integers(0, 2), min_size=2, max_size=4))
def test_a_channel_does_not_depend_on_the_others(choices):
    x = np.stack([STEP_AND_BEND, np.where(T % 7, np.cumsum(noise(1)) + 50 * (T > 99), np.nan), T])
    events = gd.detect(x[choices])
    for channel, row in enumerate(choices):
        own = events[events["channel"] == channel].assign(channel=0).reset_index(drop=True)
        pd.testing.assert_frame_equal(own, gd.detect(x[row]), check_exact=True)


def with_gaps(rng, x):
    for start in rng.integers(0, N, 6):
        x[start : start + rng.integers(5, 1500)] = rng.choice([np.nan, np.inf, -np.inf])
    return x


QUIET = {
    "counts": lambda r: r.poisson(1, N),
    "rare counts": lambda r: r.poisson(0.02, N),
    "coin": lambda r: r.random(N) < 0.3,
    "skewed": lambda r: r.lognormal(size=N),
    "cauchy": lambda r: r.standard_cauchy(N),
    "repeated": lambda r: np.repeat(r.normal(size=N // 10), 10),
    "random walk": lambda r: np.cumsum(r.normal(size=N)),
    "low-passed": lambda r: lfilter(*butter(4, 0.05), r.normal(size=N)),
    "perlin": lambda r: cases.perlin(r, N),
    "hum": lambda r: r.normal(size=N) + 100 * np.sin(T / 5.9),
    "daily": lambda r: r.normal(size=N) + 50 * np.sin(T / 229) + 15 * np.sin(T / 114.5 + 1),
    "louder at once": lambda r: r.normal(size=N) * np.where(T > 9000, 100, 1),
    "louder and quieter": lambda r: r.normal(size=N) * np.repeat(r.choice([1, 3, 10], 20), 1000),
    "bursts": lambda r: r.normal(size=N) + 25 * (T % 1000 > 995) * (T < 19_000),
    "stuck": lambda r: r.normal(size=N) * (abs(T - 9000) > 3000),
    "last digit": lambda r: np.round(100 * np.sin(T / 1000)),
    "gaps in a ramp": lambda r: with_gaps(r, r.normal(size=N) + 0.05 * T),
    "half missing": lambda r: np.where(r.random(N) < 0.5, np.nan, r.normal(size=N) + 0.01 * T),
    "sigmoid": lambda r: r.normal(size=N) + 100 * np.tanh((T - 9000) / 800),
    "bump": lambda r: r.normal(size=N) + 50 * np.exp(-(((T - 9000) / 1500) ** 2)),
    "decay": lambda r: r.normal(size=N) + 1000 * np.exp(-T / 300),
    "coarse float32": lambda r: (1e4 + 1e-3 * r.normal(size=N)).astype("f4"),
}


@pytest.mark.parametrize("name", QUIET)
def test_what_is_not_a_change(name):
    channels = np.stack([QUIET[name](np.random.default_rng(seed)) for seed in range(10)])
    assert gd.detect(channels)["channel"].nunique() <= 1  # 0.1 are due


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("curve", [0 * T, 3.3 + 0 * T, 5 + 0.1 * T, 1e-5 * T**2, np.sin(T / 777)])
def test_a_noiseless_curve_has_only_the_step_put_on_it(curve, dtype):
    assert found(curve.astype(dtype)) == []
    assert found((curve + 2 * (T >= 7001)).astype(dtype)) == [(7001, 0)]


@given(st.floats(700, 900))
def test_a_step_between_two_samples_has_its_whole_size(when):
    t = np.arange(2000)
    (event,) = gd.detect(5 + 0.01 * t + np.clip(t - when, 0, 1)).to_dict("records")
    assert event["index"] == pytest.approx(when + 0.5, abs=1.01)
    assert event["size"] == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize("samples", [2, 6, 12, 20])
def test_a_step_that_takes_a_few_samples_is_one_step(samples):
    x = noise() + 200 * np.clip((T - 9000) / samples, 0, 1)
    assert found(x) == near([(9000 + samples / 2, 0)], 3)


@pytest.mark.parametrize("apart", [10, 20, 50, 300])
@pytest.mark.parametrize("second", [-20, 20])
def test_close_changes(apart, second):
    x = noise() + 20 * (T >= 9000) + second * (9000 + apart <= T)
    assert found(x) == [(9000, 0), (9000 + apart, 0)]


def test_crowded_weak_steps_are_not_taken_for_noise():
    case = cases.Case(noise() + T // 500 % 2, np.arange(500, N, 500), tolerance=50)
    index = gd.detect(case.signal)["index"]
    assert cases.match(index, case) == len(index) > 0.9 * len(case.index)


def test_one_steep_stretch_does_not_hide_the_steps_elsewhere():
    steps = 2 * (T // 500 % 2)
    case = cases.Case(noise() + steps + 1000 * np.exp(-T / 100), np.arange(500, N, 500), 0, 50)
    assert cases.match(gd.detect(case.signal)["index"], case) > 0.9 * len(case.index)


def test_changes_at_the_ends():
    assert found(noise() + 12 * (T >= 5) + 12 * (T >= N - 5)) == [(5, 0), (N - 5, 0)]


@pytest.mark.parametrize(("step", "expected"), [(0, []), (40, [(14_000, 0)])])
def test_faint_drift_over_a_long_gap_is_no_step(step, expected):
    x = noise() + 0.0012 * T + step * (T >= 12_000)
    x[11_000:14_000] = np.nan
    assert found(x) == expected


def test_a_step_in_a_gap_may_be_anywhere_in_it():
    x = np.where(abs(T - 9000) < 200, np.nan, noise() + 8 * (T >= 9000) + 8 * (T >= 9215))
    across, beside = gd.detect(x).to_dict("records")
    assert (across["index"], across["index_low"], across["index_high"]) == (9200, 8801, 9200)
    assert beside["index"] == 9215


@pytest.mark.parametrize("value", [1e300, -1e300, 1e20])
def test_an_absurd_sample_spoils_nothing(value):
    x = STEP_AND_BEND.copy()
    x[[0, 8000]] = value
    assert found(x) == found(STEP_AND_BEND)


def test_integers_beyond_float64():
    x = 2**62 + np.round(3 * noise()).astype(np.int64) + 30 * (T >= 5000)
    assert found(x) == found(x.astype(">u8")) == [(5000, 0)]


@pytest.mark.parametrize("length", [15, 16, 31, 33, 100, 500])
def test_short_series(length):
    x = noise(length, (200, length))
    assert len(gd.detect(x, axis=1)) <= 4  # 2 are due
    events = gd.detect(x + 15 * (np.arange(length) >= length // 2), axis=1)
    assert (events["index"] == length // 2).sum() >= max(0.93 * len(x), len(events) - 4)


@pytest.mark.parametrize(("order", "size"), [(2, 2e-3), (3, 6e-5)])
def test_higher_orders_are_found_only_when_asked_for(order, size):
    t = np.maximum(np.arange(2000) - 1000, 0)
    x = noise(n=2000) + size * t**order / np.prod(np.arange(1, order + 1))
    (event,) = gd.detect(x, orders=(0, 1, 2, 3)).to_dict("records")
    assert (event["order"], event["size"]) == (order, pytest.approx(size, rel=0.05))
    assert event["index"] == pytest.approx(1000, abs=8)
    assert found(x) == []


def test_settings_narrow_the_search():
    assert found(STEP_AND_BEND, orders=0) == found(STEP_AND_BEND, min_size=1) == [(5000, 0)]
    assert found(STEP_AND_BEND, orders=1) == near([(12_000, 1)], 15)
    assert gd.detect(STEP_AND_BEND, window=300, trend=1)["window"].tolist() == [300, 300]


@pytest.mark.parametrize("window", [8, 20, 100, 1000, 6000, (16, 500)])
def test_any_window(window):
    assert found(noise() + 30 * (T >= 9000), window=window) == [(9000, 0)]


@given(st.integers(-40, 40), st.sampled_from([1, 2, 10]))
def test_a_change_on_a_seam_is_reported_once(offset, size):
    t, at = np.arange(2 * SHORTEST_TILE), SHORTEST_TILE + offset
    x = noise(n=len(t)) + size * (t >= at)
    assert found(x, false_alarms=1e-4) == near([(at, 0)], 40)


@given(
    st.lists(
        st.tuples(st.integers(1, 400), st.floats(), st.floats(0, 1e3)), min_size=1, max_size=12
    ),
    st.sampled_from([{}, {"orders": (2, 3)}, {"window": 14, "trend": 5}, {"false_alarms": 1e6}]),
)
def test_any_signal_gives_a_sound_table(pieces, settings):
    rng = np.random.default_rng(0)
    x = np.concatenate([np.zeros(15), *(at + rng.normal(0, sd, n) for n, at, sd in pieces)])
    events = gd.detect(x, **settings)
    assert events["index"].is_monotonic_increasing and events["index"].is_unique
    assert events.eval("0 < index_low <= index <= index_high").all()
    assert (events["index_high"] < len(x)).all() and np.isfinite(x[events["index"]]).all()
    assert events["size"].notna().all() and (events["score"] > 0).all()
