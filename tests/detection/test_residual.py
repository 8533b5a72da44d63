import dask
import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels.cpu import build, passes
from pipelines.studies.models import ramp, ring, settle
from tests import naive

degrees, orders, seeds = st.integers(0, 5), st.integers(0, 3), st.integers(0, 2**32)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@given(degrees, orders, st.integers(20, 700), st.sampled_from([None, 11, 12]), seeds)
def test_a_trend_with_a_centred_change_gives_zero(degree, order, window, integrals, seed):
    rng, t = np.random.default_rng(seed), np.arange(-window, window) / window
    trend = np.polyval(rng.normal(size=degree + 1), t) + 1000
    settings = {"window": window, "trend": degree, "order": order, "integrals": integrals}
    assert np.nanmax(np.abs(gd.residual(trend, **settings))) < 1e-8
    v = gd.residual(trend + (t >= 0) * t**order, **settings)
    assert abs(v[window]) < 1e-8
    assert np.nanmax(np.abs(v)) > 1e-4


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("order", range(4))
def test_v_rises_through_zero_at_a_positive_change(degree, order):
    t = np.arange(200.0) - 100
    v = gd.residual((t >= 0) * t**order, window=64, trend=degree, order=order, backend="numpy")
    assert v[99] < -1e6 * abs(v[100]) and v[101] > 1e6 * abs(v[100])


@pytest.mark.parametrize(
    ("window", "degree", "order", "integrals"),
    [(8, 0, 0, None), (32, 1, 0, None), (33, 1, 1, 6), (130, 2, 0, None), (61, 5, 3, None)],
)
def test_every_back_end_agrees_with_the_slow_reference(backend, window, degree, order, integrals):
    x = 1e6 + noise(900).cumsum()
    x[400], x[700] = np.nan, np.inf
    settings = {"window": window, "trend": degree, "order": order, "integrals": integrals}
    expected = naive.residual(x, window, degree, order, integrals)
    np.testing.assert_allclose(gd.residual(x, backend=backend, **settings), expected, atol=1e-7)


@given(st.integers(8, 300), st.integers(0, 3000), st.sampled_from(["f4", "f8", "i2", ">f4", "u8"]))
def test_the_compiled_filter_at_any_length(window, spare, dtype):
    x = (100 + 10 * noise(2, window + spare)).astype(dtype)
    found, expected = (gd.residual(x, window=window, backend=name) for name in ("cpu", "numpy"))
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_white_noise_keeps_its_deviation_and_the_ends_are_nan():
    v = gd.residual(noise(200_000), window=32)
    assert np.flatnonzero(~np.isnan(v))[[0, -1]].tolist() == [16, 200_000 - 16]
    assert np.nanstd(v) == pytest.approx(1, abs=0.02)


def test_an_absurd_sample_touches_only_its_own_windows():
    x = noise(5000)
    plain = gd.residual(x, window=100)
    x[2000] = 1e200
    changed = np.flatnonzero(np.abs(gd.residual(x, window=100) - plain) > 0)
    assert (changed.min(), changed.max()) == (1951, 2050)


@given(st.lists(st.integers(0, 90), min_size=1, max_size=12), st.sampled_from([0, 1]))
def test_dask_stays_lazy_with_any_chunking(chunks, axis):
    chunks = (*chunks, 64)
    x = np.moveaxis(noise(3, sum(chunks)), 1, axis)
    lazy = da.from_array(x, {axis: chunks, 1 - axis: 2})
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        v = gd.residual(lazy, window=63, axis=axis)
    assert v.chunks == lazy.chunks
    expected = gd.residual(x, window=63, axis=axis)
    np.testing.assert_allclose(v.compute(scheduler="sync"), expected, atol=1e-10)


def test_cupy_stays_on_the_device(emulator):
    import cupy

    x = noise(2, 500)
    gd.residual(cupy.asarray(x), window=32)  # the first use checks the device
    before = emulator.downloaded
    v = gd.residual(cupy.asarray(x), window=32)
    assert emulator.downloaded == before
    np.testing.assert_allclose(v.get(), gd.residual(x, window=32), atol=1e-10)


def test_labels_and_masks_are_kept():
    x = noise(100, 2)
    expected = gd.residual(x, window=16, axis=0)
    frame = gd.residual(pd.DataFrame(x, columns=["a", "b"]), window=16)
    np.testing.assert_allclose(frame["b"], expected[:, 1])
    array = gd.residual(xr.DataArray(x, dims=["time", "sensor"]).chunk(time=7), window=16)
    assert array.chunks and array.dims == ("time", "sensor")
    np.testing.assert_allclose(array, expected, atol=1e-10)
    masked = np.ma.masked_equal(np.arange(100), 50)
    assert np.isnan(gd.residual(masked, window=16)).sum() == 15 + 16


TIMES = pd.date_range("2024-03-01", periods=100, freq="min")
READINGS = noise(100, 20)
V = gd.residual(READINGS, window=16, axis=0)


@pytest.mark.filterwarnings("ignore:columns that are not numeric")
@pytest.mark.parametrize("time", [TIMES, TIMES.astype(str), np.arange(100.0)])
def test_every_kind_of_table_has_its_channels_filtered_and_keeps_its_other_columns(time):
    import polars as pl

    frame = pd.DataFrame(READINGS).add_prefix("s").assign(time=time, site="north")
    for x in (frame, pa.table(frame), pl.from_pandas(frame)):
        for axis in (None, "time"):
            v = gd.residual(x, window=16, axis=axis)
            assert type(v) is type(x)
            v = v if x is frame else v.to_pandas()
            np.testing.assert_array_equal(v.iloc[:, :20], V)
            assert v.iloc[:, 20:].to_dict() == frame.iloc[:, 20:].to_dict()
    np.testing.assert_array_equal(frame.iloc[:, :20], READINGS)


def test_time_may_run_across_a_table():
    frame = pd.DataFrame(READINGS.T, columns=TIMES)
    expected = pd.DataFrame(V.T, columns=TIMES)
    pd.testing.assert_frame_equal(gd.residual(frame, window=16), expected)
    table = pa.table(list(READINGS), list(map(str, range(100))))
    np.testing.assert_array_equal(gd.residual(table, window=16, axis=1).to_pandas(), V.T)


def test_each_sensor_of_a_long_table_is_filtered_by_itself_in_the_order_of_time():
    wide = pd.DataFrame(READINGS[:, :2], TIMES.rename("time"), pd.Index([7, 9], name="sensor_id"))
    long = wide.stack().rename("x").sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="sensor_id"):
        series, frame = (gd.residual(x, window=16) for x in (long, long.reset_index()))
    np.testing.assert_array_equal(series.unstack(), V[:, :2])
    pd.testing.assert_frame_equal(frame, series.reset_index())


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(READINGS.astype("f4")),
        pd.DataFrame(READINGS > 0),
        pd.DataFrame(READINGS.astype(object)),
        pd.DataFrame(READINGS, columns=["a"] * 20),
        pd.DataFrame(READINGS, columns=pd.MultiIndex.from_product([["a", "b"], range(10)])),
        pd.DataFrame(READINGS, TIMES[np.r_[:50, 49:99]]),
        pd.DataFrame(READINGS, pd.MultiIndex.from_product([range(10), range(10)])),
    ],
    ids=["float32", "flags", "objects", "one name", "column levels", "a repeat", "row levels"],
)
def test_a_frame_of_numbers_gives_what_its_array_does(frame):
    v = gd.residual(frame.to_numpy(), window=16, axis=0)
    expected = pd.DataFrame(v, frame.index, frame.columns)
    pd.testing.assert_frame_equal(gd.residual(frame, window=16), expected)
    pd.testing.assert_series_equal(gd.residual(frame.iloc[:, 0], window=16), expected.iloc[:, 0])


def test_a_dataset_gives_its_signal_and_a_short_last_axis_may_be_time():
    data = xr.Dataset({"x": (("n", "c"), READINGS), "JULD": ("n", TIMES, {"axis": "T"})})
    xr.testing.assert_equal(gd.residual(data, window=16), data["x"].copy(data=V))
    for x in (READINGS[:, :12], xr.DataArray(READINGS[:, :12])):
        expected = gd.residual(READINGS[:, :12], window=8, axis=1)
        np.testing.assert_array_equal(gd.residual(x, window=8), expected)


@pytest.mark.parametrize(
    ("settings", "curve"),
    [
        ({"order": 0}, lambda u: u >= 0),
        ({"order": 1}, ramp),
        ({"shape": "settle(20)"}, settle(20)),
        ({"shape": "ring(25, 30)"}, ring(25, 30)),
        ({"shape": "poly(1)"}, lambda u: (u >= 0) + 0.01 * ramp(u)),
    ],
)
def test_models_are_annihilated_exactly(backend, settings, curve):
    t = np.arange(600.0)
    trend = 7 + t / 9 + 100 * np.sin(2 * np.pi * t / 37.3 + 1) + 50 * np.exp(-t / 80)
    settings = {
        **settings,
        "trend": "1 + sin(37.3) + exp(-1/80)",
        "window": 160,
        "backend": backend,
    }
    assert np.nanmax(np.abs(gd.residual(trend, **settings))) < 1e-9
    v = gd.residual(trend + curve(t - 300), **settings)
    assert abs(v[300]) < 1e-9 and v[299] < -1e-4 and v[301] > 1e-4


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (noise(100), {}, "256 does not fit in 100"),
        (noise(100), {"window": 10, "trend": 5}, "give at least 16"),
        (noise(100), {"window": [8, 16]}, "window cannot be"),
        (noise(300), {"integrals": 3}, "give at least 4"),
        (noise(300), {"integrals": 5, "shape": "settle(9)"}, "integrals does not apply"),
        (noise(300), {"order": 1, "shape": "settle(9)"}, "only one"),
        (noise(300), {"window": 8, "trend": "sin(20, 5)"}, "too short to tell"),
        (noise(300), {"orders": 1}, "no setting 'orders'"),
        (noise(300), {"axis": 1}, "no axis 1"),
        (["a"] * 300, {}, "not numeric"),
    ],
)
def test_impossible_requests_are_refused(x, settings, message):
    with pytest.raises(gd.InputError, match=message):
        gd.residual(x, **settings)


def test_the_iterated_sums_are_the_taps():
    v = paper_filters(50, 3, 1, None).v
    sums = [np.ones(50)]
    while len(sums) < len(v.head):
        sums.append(sums[-1].cumsum())
    np.testing.assert_allclose(v.head @ sums, v.taps, atol=1e-10)
    np.testing.assert_allclose(v.tail @ sums, v.taps[::-1], atol=1e-10)


@pytest.mark.skipif(len(build.variants()) == 1, reason="only x86 has a choice of instruction sets")
def test_each_instruction_set_that_this_cpu_has_gives_the_same_residual(monkeypatch):
    x = noise(1000).astype(np.float32)
    expected = gd.residual(x, backend="numpy")
    usable = build.variants()[: passes.library().vector_level() + 1]
    for library in list(map(passes.library, usable)):
        monkeypatch.setattr(passes, "library", lambda library=library: library)
        np.testing.assert_allclose(gd.residual(x, backend="cpu"), expected, atol=1e-5)
