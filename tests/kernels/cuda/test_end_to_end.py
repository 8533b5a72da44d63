"""The public functions on the cuda back end: the CPU's results, with the signal left in place."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gpu_detect as gd
from gpu_detect.kernels.check import EVENT_ROUNDING, TYPES
from gpu_detect.kernels.contract import EVENT, SUMMARY
from tests.emulator import arrays

LENGTH = 12_001
METHODS = {
    "adaptive": {},
    "one window": {"window": 256, "trend": 1, "orders": (0,)},
    "paper": {"method": "paper", "window": 256},
    "a cycle": {"trend": "1 + sin(37.3)"},
    "a decay": {"trend": "1 + exp(-1/500)"},
    "a shape": {"shape": "settle(3)"},
}


def signals(dtype="f4", channels=3, length=LENGTH):
    """Two steps and a slope change in each channel, with spikes, and gaps in a float type."""
    rng, t = np.random.default_rng(0), np.arange(length)
    x = rng.normal(size=(channels, length)) + 20 * (rng.random((channels, length)) < 0.001)
    for row in x:
        up, down, bend = length * (np.array([0.2, 0.5, 0.8]) + rng.uniform(-0.05, 0.05, 3))
        row += 6 * (t >= up) - 5 * (t >= down) + 80 * np.maximum(t - bend, 0) / length
    if np.dtype(dtype).kind != "f":
        return (x > 3 if dtype == "?" else 2 * x + 20).astype(dtype)
    x[1::2, rng.integers(0, length, 20)] = x[1, 300:500] = np.nan
    return x.astype(dtype)


def lazy(resident, chunks):
    return da.from_array(resident, chunks, asarray=False, name=False)


def assert_same_events(found, expected, leeway=0):
    assert len(expected) >= 3
    pd.testing.assert_frame_equal(found, expected, rtol=EVENT_ROUNDING)
    np.testing.assert_allclose(found["index"], expected["index"], rtol=0, atol=leeway)


@pytest.mark.parametrize("settings", METHODS.values(), ids=METHODS)
def test_each_method_from_the_host_or_the_device(cupy, settings):
    x = signals()
    expected = gd.detect(x, backend="cpu", **settings)
    assert_same_events(gd.detect(x, backend="cuda", **settings), expected)
    assert_same_events(gd.detect(cupy.asarray(x), **settings), expected)


@pytest.mark.parametrize("dtype", TYPES)
def test_every_type(cupy, dtype):
    x = signals(dtype, length=3001)
    leeway = int(dtype == "?")  # with only two values, two places can be exactly as likely
    assert_same_events(gd.detect(cupy.asarray(x)), gd.detect(x, backend="cpu"), leeway)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_labels_absent_records_and_empty_channels(cupy, method):
    x = signals(channels=4, length=4000).T.reshape(-1, 2, 2)
    x[:, 1, 1] = np.nan
    times = pd.date_range("2020", periods=len(x) + 30, freq="s").delete(range(1000, 1030))
    arguments = {"time": times}, ("time", "site", "axis")
    with pytest.warns(UserWarning, match="1 of 4 channels were not scanned"):
        found = gd.detect(xr.DataArray(cupy.asarray(x), *arguments), method=method)
        expected = gd.detect(xr.DataArray(x, *arguments), method=method, backend="cpu")
    assert_same_events(found, expected)


def test_a_dask_array_of_cupy_chunks(cupy):
    x = signals()
    assert_same_events(gd.detect(lazy(cupy.asarray(x), (2, 5000))), gd.detect(x, backend="cpu"))


def test_the_residual_stays_where_its_signal_is(cupy):
    x = signals(length=3001).T
    expected = gd.residual(x, axis=0, window=64, backend="cpu")
    resident = cupy.asarray(x)
    on_device = gd.residual(resident, axis=0, window=64)
    deferred = gd.residual(lazy(resident, (50, 2)), axis=0, window=64)
    on_host = gd.residual(x, axis=0, window=64, backend="cuda")
    assert isinstance(deferred, da.Array) and isinstance(on_host, np.ndarray)
    for found in (on_device.get(), deferred.compute().get(), on_host):
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_only_events_and_summaries_come_back_from_the_device(emulator, method):
    x = signals(channels=2, length=4000)
    found = gd.detect(arrays.asarray(x), backend="cuda", **METHODS[method])
    assert len(found) >= 4 and len(emulator.launches) == 1
    assert emulator.downloaded == len(found) * EVENT.itemsize + 2 * SUMMARY.itemsize + 8


def test_nothing_comes_back_for_a_residual(emulator):
    resident = arrays.asarray(signals(length=3001))
    gd.residual(resident, backend="cuda")
    gd.residual(lazy(resident, 1000), backend="cuda").compute()
    assert emulator.launches and emulator.downloaded == 0


def test_an_int16_archive_goes_up_as_int16(emulator, tmp_path):
    x = signals("i2", length=100_000)
    zarr.create_array(tmp_path / "x.zarr", data=x)
    gd.scan(tmp_path / "x.zarr", tmp_path / "out", backend="cuda")
    assert x.nbytes <= emulator.uploaded < 1.2 * x.nbytes


def test_a_residual_larger_than_the_card(emulator):
    emulator.memory = 200_000
    x = signals(channels=12, length=6000)
    expected = gd.residual(x, backend="cpu")
    np.testing.assert_allclose(gd.residual(x, backend="cuda"), expected, atol=1e-4)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_scan_on_every_gpu(cupy, request, tmp_path, method):
    if "emulator" in request.fixturenames:
        request.getfixturevalue("emulator").devices = 2
    x = signals("i2", channels=4)
    zarr.create_array(tmp_path / "x.zarr", data=x, chunks=(1, 5000))
    run = gd.scan(tmp_path / "x.zarr", tmp_path / "out", method=method, backend="cuda", workers=2)
    assert run.summary["backends"] == ["cuda"]
    assert_same_events(run.events, gd.detect(x, method=method, backend="cpu"))
