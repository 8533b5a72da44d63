"""`measure`, `min_length` and `cycle(P)`, from their spellings to their events."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_detect as gd
from gpu_detect.settings import Settings
from gpu_detect.sources.open import open_source
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.signals import as_signal

T = np.arange(4000)
NOISE = np.random.default_rng(0).normal(size=4000)
TIMES = pd.date_range("2024", periods=4000, freq="15min")


@pytest.mark.parametrize(
    "given",
    [
        "90min",
        "1.5 Hours",
        "5400s",
        datetime.timedelta(minutes=90),
        pd.Timedelta("1.5h"),
        np.timedelta64(90, "m"),
    ],
)
def test_spellings_of_one_duration(given):
    assert Settings(min_length=given).min_length == "90min"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        *(
            ({"min_length": bad}, "whole number of samples .* or a duration")
            for bad in (0, "-3", 2.5, True, "5m", "h", pd.NaT, datetime.timedelta(-1))
        ),
        ({"min_length": np.timedelta64("NaT")}, "or a duration"),
        ({"measure": "noise"}, "level, spread"),
        ({"measure": "spread", "shape": "settle(9)"}, "combined with shape"),
        ({"measure": "spread", "method": "paper"}, "combined with method"),
        ({"measure": "spread", "orders": 1}, "combined with orders 1"),
        ({"trend": "cycle(20min)"}, "too short for samples 15min apart"),
    ],
)
def test_bad_settings_say_why(settings, cause):
    with pytest.raises(gd.InputError, match=cause):
        gd.detect(pd.Series(NOISE, TIMES), **settings)


@pytest.mark.parametrize("settings", [{"min_length": "6h"}, {"trend": "cycle(1d)"}])
def test_a_duration_needs_times(settings):
    for x in (NOISE, pd.Series(NOISE, T / 2), pd.Series(NOISE, TIMES[T // 4])):
        with pytest.raises(gd.InputError, match=r"is a duration.*Give a number of samples"):
            gd.detect(x, **settings)
    with pytest.raises(gd.InputError, match="counts samples"):
        gd.Stream(**settings)


def test_residual_refuses_a_cycle():
    with pytest.raises(gd.InputError, match="residual cannot take cycle"):
        gd.residual(NOISE, trend="cycle(24)")


@pytest.mark.parametrize(
    "index",
    [
        TIMES.as_unit("s"),
        TIMES[::-1].tz_localize("UTC"),
        TIMES - TIMES[0],
        TIMES.astype(str),
        TIMES.to_period("15min"),
    ],
)
def test_any_kind_of_time_gives_the_interval(index):
    assert as_signal(pd.Series(NOISE, index)).labels.interval == pytest.approx(900)


@pytest.mark.parametrize(
    "time",
    [
        TIMES,
        TIMES - TIMES[0],
        ("time", T * 900.0, {"units": "s"}),
        ("time", T / 4, {"units": "hours since 2000-01-01", "calendar": "360_day"}),
    ],
)
def test_stored_times_give_the_interval(tmp_path, time):
    signal = xr.DataArray(NOISE, {"time": time}, ["time"], "x")
    signal.to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert as_signal(signal).labels.interval == pytest.approx(900)
    assert open_source(tmp_path / "a.zarr", ReadOptions()).interval == pytest.approx(900)


@pytest.mark.parametrize(
    ("min_length", "found"), [(8, [2000, 2020]), ("4h", [2000, 2020]), (24, []), ("6h", [])]
)
def test_an_excursion_shorter_than_min_length_is_a_spike(min_length, found):
    x = pd.Series(NOISE + 30 * ((T >= 2000) & (T < 2020)), TIMES)
    assert gd.detect(x, min_length=min_length)["index"].tolist() == found


@pytest.mark.parametrize("trend", ["cycle(96)", "cycle(1d)", "1 + cycle(24h)"])
def test_a_named_cycle_of_any_shape_is_no_change(trend):
    x = pd.Series(NOISE + 20 * (T % 96 < 30) + 8 * (T >= 2060), TIMES)
    assert len(gd.detect(x)) > 50
    assert gd.detect(x, trend=trend)["index"].tolist() == [2060]


@pytest.mark.parametrize(("min_size", "kept"), [(0, [0, 1, 2]), (4, [1, 2]), (0.25, [1, 2])])
def test_a_spread_s_size_is_a_ratio_either_way_up(min_size, kept):
    ratios = np.array([2, 8, 1 / 8])
    x = NOISE * np.where(T >= 2000, ratios[:, None], 1)
    events = gd.detect(x, measure="spread", min_size=min_size)
    assert events[["channel", "order"]].values.tolist() == [[channel, 0] for channel in kept]
    assert events["size"].tolist() == pytest.approx(ratios[kept], rel=0.35)
