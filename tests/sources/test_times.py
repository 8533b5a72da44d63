"""Ticks are true times, and whole numbers wherever the clock keeps to a grid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.live.feed import sampling_of, steps_between
from gpu_detect.sources.times import STRETCH, STRETCHES, Times

UNEVEN = {
    "three rates": np.repeat([900, 600, 60], 1000),
    "a little faster": np.repeat([60, 57], 1500),
    "random": 1 + np.random.default_rng(0).geometric(1 / 60, 3000),
}


def timed(seconds):
    return pd.Timestamp("2024") + pd.to_timedelta(seconds, unit="s")


@given(st.lists(st.integers(2, 10**5), max_size=20), st.sampled_from([1, -1]), st.integers(0, 9))
def test_ticks_count_absent_records_despite_jitter(holes, way, seed):
    rng, steps = np.random.default_rng(seed), np.ones(2000, np.int64)
    steps[rng.choice(np.arange(1, 2000), len(holes), replace=False)] = holes
    ticks = steps.cumsum() - 1
    nanoseconds = 17 * 10**17 + way * ticks * 1000 + rng.integers(-200, 200, 2000)
    times = Times.of(pd.to_datetime(nanoseconds))
    assert len(times.sampling.notes) == (way < 0)
    if holes:
        # Over a long hole, the jitter leaves the interval too unsure to count every record.
        slack = np.ceil(steps[1:] // 100 / 10)
        assert (np.abs(np.diff(times.ticks(0, 2000)) - steps[1:]) <= slack).all()
        assert not (times.ticks(0, 2000) % 1).any()
    else:
        assert times.ticks(0, 2000) is None


def test_odd_steps_are_found_between_the_stretches_that_judge_the_sampling():
    steps = np.ones(4 * STRETCHES * STRETCH)
    steps[2 * STRETCH : 2 * STRETCH + 3] = 2, 0.25, 0.75
    times = Times.of(pd.Index(steps.cumsum()))
    assert times.ticks(2 * STRETCH - 1, 2 * STRETCH + 3).tolist() == [0, 2, 2.25, 3]
    assert times.ticks(0, len(steps))[-1] == steps[1:].sum()


@pytest.mark.parametrize("steps", UNEVEN.values(), ids=UNEVEN)
def test_uneven_ticks_are_true_times_whichever_range_is_asked_for(steps):
    times = Times.of(timed(steps.cumsum()))
    whole, part = times.ticks(0, 3000), times.ticks(777, 2500)
    assert "uneven" in times.sampling.notes[0]
    assert times.interval == pytest.approx(np.median(steps), rel=0.03)
    np.testing.assert_allclose(np.diff(whole) * times.interval, steps[1:], rtol=1e-4)
    np.testing.assert_array_equal(whole[777:2500] - whole[777], part)


def test_ticks_increase_where_times_do_not():
    seconds = UNEVEN["random"].cumsum().astype(float)
    seconds[[10, 20, 30, 40]] = np.nan, seconds[19], 0, seconds[39] + 1e-9
    assert (np.diff(Times.of(pd.Index(seconds)).ticks(0, 3000)) > 0).all()


@pytest.mark.filterwarnings("ignore:the sampling is uneven")
@pytest.mark.parametrize("steps", UNEVEN.values(), ids=UNEVEN)
def test_a_drift_in_true_time_is_no_change(steps):
    values = np.random.default_rng(0).normal(0.02 * steps.cumsum()) + 20 * (np.arange(3000) >= 500)
    assert gd.detect(pd.Series(values, timed(steps.cumsum())))["index"].tolist() == [500]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kept", [0.9, 0.4])
def test_absent_records_are_rows_of_nan(kept):
    rng, t = np.random.default_rng(0), np.arange(6000)
    values = rng.normal(0.5 * t + 20 * (t >= 2000) + 0.2 * np.maximum(t - 4000, 0))
    full = pd.Series(values, timed(60 * t + rng.uniform(-3, 3, 6000))).where(
        rng.random(6000) < kept
    )
    columns = ["time", "order", "size", "score"]
    expected = gd.detect(full)[columns]
    assert set(expected["order"]) == {0, 1}
    pd.testing.assert_frame_equal(gd.detect(full.dropna())[columns], expected)


def test_a_watch_gets_whole_steps_and_says_so():
    seconds = np.append(UNEVEN["a little faster"], 600).cumsum()
    sampling = sampling_of(seconds)
    assert "evenly spaced" in sampling.notes[0]
    hole = round(600 / sampling.interval)
    assert steps_between(seconds, sampling).tolist() == [1] * 2999 + [hole]
