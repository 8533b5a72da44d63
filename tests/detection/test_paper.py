"""method="paper"."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.detection.tiles import SHORTEST_TILE
from pipelines.studies import cases
from pipelines.studies.models import ramp, step
from tests import naive

T = np.arange(3000.0)


def paper(x, **settings):
    return gd.detect(x, method="paper", **settings)


def two_changes(seed=0):
    noise = np.random.default_rng(seed).normal(size=len(T))
    return noise + 0.02 * T + 8 * (T >= 1000) - 0.4 * ramp(T - 2000)


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("order", range(4))
def test_a_fractional_delay_is_solved(degree, order):
    rng, t = np.random.default_rng(4 * degree + order), T[:600]
    delay = 300 + rng.random()
    change = ramp(t - delay) ** order / [1, 1, 2, 6][order] if order else step(t - delay)
    x = np.polyval(rng.normal(size=degree + 1), t / 300) - 0.5 * change
    # One fixed window can miss a jump in curvature: see docs/paper.md.
    window = 101 if order < 2 else None
    (event,) = paper(x, window=window, trend=degree, orders=order).itertuples()
    assert event.position == pytest.approx(delay, abs=0.01)
    assert (event.order, event.size) == (order, pytest.approx(-0.5, rel=0.01))


def test_events_are_the_slow_reference_s_crossings(backend):
    x = two_changes()
    events = paper(x, window=128, backend=backend)
    assert events["order"].tolist() == [0, 1]
    np.testing.assert_allclose(events["size"], [8, -0.4], rtol=0.2)
    for event, truth in zip(events.itertuples(), (1000, 2000), strict=True):
        crossings = np.array(naive.crossings(x, 128, 1, event.order, gate=5))
        assert np.abs(crossings - event.position).min() < 0.01
        assert abs(event.index - truth) <= 5


@given(st.sampled_from([-1e150, -3, 1e-150, 0.7]), st.floats(-1e6, 1e6), st.integers(0, 99))
def test_events_do_not_depend_on_units(scale, shift, seed):
    x = two_changes(seed)
    plain, moved = (paper(y, window=[64, 256]) for y in (x, scale * (x + shift)))
    assert len(plain) == 2
    moved["size"] /= scale
    pd.testing.assert_frame_equal(moved, plain, rtol=1e-5)


def test_intervals_cover_the_change():
    x = np.stack([two_changes(seed) for seed in range(40)])
    events = paper(x, window=256)
    truth = np.where(events["order"] == 0, 1000, 2000)
    assert len(events) == 80
    assert ((events["index_low"] <= truth) & (truth <= events["index_high"])).mean() >= 0.9
    assert (events["index_high"] - events["index_low"]).median() < 16


@pytest.mark.parametrize("name", ["normal", "autoregressive", "cyclic", "breathing", "gappy"])
def test_quiet_data_gives_nothing(name):
    assert paper(cases.BACKGROUNDS[name](np.random.default_rng(0), 60_000)).empty


def test_a_slow_cycle_is_not_a_row_of_slope_changes():
    t = np.arange(100_000)
    noise = np.random.default_rng(0).normal(size=len(t))
    cycles = 30 * np.sin(2 * np.pi * t / np.arange(6000, 17_000, 1000)[:, None])
    assert paper(noise + cycles, window=[2048, 4096]).empty


def test_constant_and_missing_channels_give_nothing():
    with pytest.warns(UserWarning, match="not scanned"):
        assert paper(np.stack([0 * T, 0 * T + 3.3, 0.1 * T, T * np.nan])).empty


def test_gaps_and_absent_records_make_no_edges(backend):
    series = pd.Series(two_changes() + T, pd.date_range("2020", periods=len(T), freq="s"))
    kept = (T % 50 != 7) & ((T < 300) | (T > 600))
    gappy, holed = (
        paper(x, window=128, backend=backend) for x in (series.where(kept), series[kept])
    )
    assert gappy["order"].tolist() == [0, 1]
    pd.testing.assert_frame_equal(holed[["time", "order"]], gappy[["time", "order"]])


def test_a_change_on_a_seam_is_reported_once():
    x = np.random.default_rng(0).normal(size=(3, 2 * SHORTEST_TILE))
    for row, shift in zip(x, (-1, 0, 2), strict=True):
        row[SHORTEST_TILE + shift :] += 5
    events = paper(x, window=256, orders=0)
    assert events["channel"].tolist() == [0, 1, 2]
    assert np.abs(events["position"] - SHORTEST_TILE).max() < 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "paper", "window": 8, "trend": 5}, "too short for trend degree 5"),
        ({"method": "paper", "trend": 2, "integrals": 5}, "give at least 6"),
        ({"method": "paper", "integrals": 99}, "from 2 to 12"),
        ({"integrals": 6}, "belongs to method 'paper'"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(gd.InputError, match=message):
        gd.detect(T, **settings)
