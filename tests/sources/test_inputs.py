"""`detect` gives one table, whatever holds the signal."""

import inspect
from dataclasses import fields

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_detect as gd
from gpu_detect.detection.detector import Detector
from gpu_detect.detection.tiles import SHORTEST_TILE
from gpu_detect.settings import Settings
from tests.archive.scans import watch_batches

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = pd.date_range("2024-03-30", periods=600, freq="h", tz="Europe/Paris")


def stepped(*shape):
    """Whole numbers that fit every type. Channel n steps up at 200 + 10 n."""
    values = np.random.default_rng(0).normal(40, 2, shape).round()
    for channel, row in enumerate(values.reshape(-1, shape[-1])):
        row[200 + 10 * channel :] += 30
    return values


def assert_same(found, expected):
    assert len(expected)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "i8", "f2", ">f4", "longdouble", "O"])
def test_any_real_type(dtype):
    assert gd.detect(stepped(2, 600).astype(dtype))["index"].tolist() == [200, 210]


def test_booleans():
    assert gd.detect(np.arange(600) >= 200)["size"].tolist() == [pytest.approx(1)]


@pytest.mark.parametrize("axis", range(3))
def test_any_axis_strides_and_batches(axis, monkeypatch):
    values = stepped(2, 3, 600)
    expected = gd.detect(values)
    assert expected[["channel", "dim_0", "dim_1"]].values.tolist()[4] == [4, 1, 1]
    monkeypatch.setattr(Detector, "batch_samples", lambda *_: 1200)
    moved = np.moveaxis(values, -1, axis)[::-1].copy()[::-1]
    moved.flags.writeable = False
    assert_same(gd.detect(moved, axis=axis).set_axis(expected.columns, axis=1), expected)


def test_every_spelling_of_missing_is_the_same():
    values, mask = stepped(2, 600), np.arange(1200).reshape(2, 600) % 50 < 9
    expected = gd.detect(np.where(mask, np.nan, values))
    masked = np.ma.array(np.where(mask, -999, values).astype(int), mask=mask)
    for x in (masked, list(masked), masked.tolist(), da.from_array(masked, chunks=70)):
        assert_same(gd.detect(x), expected)
    assert_same(gd.detect(pd.DataFrame(masked.T).astype("Int64")), expected)
    assert masked.data[0, 0] == -999


def test_the_signal_is_not_copied(monkeypatch):
    values, batches = stepped(2 * SHORTEST_TILE).astype("f4"), watch_batches(monkeypatch)
    holders = values, pd.Series(values, copy=False), xr.DataArray(values), np.ma.array(values)
    assert [len(gd.detect(x)) for x in holders] == [1] * 4
    assert [np.shares_memory(samples, values) for samples, _ in batches] == [True] * 4


@pytest.mark.parametrize("chunks", [None, (2, 25_000)])
def test_a_batch_spans_time_as_well_as_channels_and_changes_no_event(chunks, monkeypatch):
    monkeypatch.setattr("gpu_detect.detection.tiles.SHORTEST_TILE", tile := 1 << 16)
    values = stepped(2, 4 * tile)
    values[:, 3 * tile :] += 20
    x = values if chunks is None else da.from_array(values, chunks)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    batches, tables = watch_batches(monkeypatch), []
    for tiles, shapes in [(1, [(1, 1)] * 8), (4, [(2, 2)] * 2), (100, [(2, 4)])]:
        monkeypatch.setattr(Detector, "batch_samples", lambda *_, n=tiles: n * tile)
        batches.clear()
        tables.append(gd.detect(x))
        assert [(len(samples), len(run)) for samples, run in batches] == shapes
        assert_same(tables[-1], tables[0])


@pytest.mark.parametrize("chunks", [(1, 50_000), (2, SHORTEST_TILE), (-1, -1)])
def test_dask_arrays_compute_each_chunk_once(chunks):
    values, computed = stepped(2, 2 * SHORTEST_TILE), []
    values[:, SHORTEST_TILE:] += 20
    lazy = da.from_array(values, chunks, name=False)
    counted = lazy.map_blocks(lambda block: computed.append(1) or block, meta=values[:0, :0])
    assert_same(gd.detect(counted), gd.detect(values))
    assert len(computed) == lazy.npartitions


def test_a_dask_array_of_unknown_length():
    lazy = da.from_array(stepped(600), 100)
    assert_same(gd.detect(lazy[lazy > 0]), gd.detect(stepped(600)))


def test_cupy_arrays_and_dask_arrays_of_them(cupy):
    values = stepped(2, 600).astype("i2")
    on_device = cupy.asarray(values.T)
    lazy = da.from_array(on_device, (250, 1), name=False, asarray=False)
    for x in (on_device, lazy):
        assert gd.detect(x, axis=0)["index"].tolist() == [200, 210]
        with pytest.raises(gd.InputError, match="on a GPU"):
            gd.detect(x, axis=0, backend="cpu")


def test_a_signal_on_the_gpu_is_not_copied_to_the_host(emulator):
    import cupy

    on_device = cupy.asarray(stepped(200_000))
    gd.detect(on_device[:600])  # checks the device first
    for x in (on_device, da.from_array(on_device, 70_000, name=False, asarray=False)):
        before = emulator.downloaded
        assert gd.detect(x)["index"].tolist() == [200]
        assert emulator.downloaded - before < on_device.nbytes / 4


def test_a_frame_keeps_its_labels_and_times():
    frame = pd.DataFrame(stepped(2, 600).T, TIMES, ["north", "east"])
    events = gd.detect(frame)
    assert events["channel"].tolist() == ["north", "east"]
    assert events["time"].tolist() == [TIMES[200], TIMES[210]]
    assert_same(gd.detect(frame["north"]), events[:1])
    assert_same(gd.detect(frame.T), events)
    assert_same(gd.detect(frame.reset_index()), events)
    assert_same(gd.detect(xr.DataArray(frame)), events)
    with pytest.warns(UserWarning, match="skipped: 'site'"):
        assert_same(gd.detect(frame.assign(site="x")), events)
    pd.testing.assert_frame_equal(gd.detect(frame * 0), events[:0])


@pytest.mark.parametrize(
    "index",
    [
        TIMES,
        TIMES - TIMES[0],
        TIMES.astype(str),
        pd.period_range("1950", periods=600, freq="M"),
        pd.date_range("1950", periods=600, freq="MS"),
        pd.Index(np.arange(600) * 0.1),
        pd.RangeIndex(600),
    ],
)
def test_a_ramp_with_rows_dropped_has_no_step(index):
    ramp = pd.Series(np.random.default_rng(0).normal(np.arange(600), 1), index)
    ramp = ramp.drop(index[300:360])
    assert gd.detect(ramp.to_numpy())["index"].tolist() == [300]
    assert gd.detect(ramp).empty
    assert gd.detect(ramp + 200 * (ramp > 330))["time"].tolist() == [index[360]]


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (np.random.default_rng(0).exponential(size=600).cumsum(), "uneven.*true times"),
        (np.arange(600) // 5, "repeat"),
        (np.r_[:300, 299:599], "some times are missing, repeated"),
        (-np.arange(600), "backward"),
    ],
)
def test_odd_sampling_is_warned_of(times, note):
    with pytest.warns(UserWarning, match=note):
        assert gd.detect(pd.Series(stepped(600), times))["index"].tolist() == [200]


def test_a_short_default_axis_is_doubted_unless_it_is_named():
    values = np.zeros((600, 20))
    with pytest.warns(UserWarning, match="axis=0"):
        gd.detect(values)
    gd.detect(values, axis=-1)
    gd.detect(xr.DataArray(values, dims=("x", "time")))


def test_channels_without_data_are_listed():
    frame = pd.DataFrame({"live": stepped(600), "dead": np.nan})
    with pytest.warns(UserWarning, match="1 of 2 channels were not scanned.*dead"):
        assert gd.detect(frame).attrs["not_scanned"] == ["dead"]


@pytest.mark.parametrize(
    ("x", "settings", "cause"),
    [
        ([], {}, "0 samples"),
        (3.0, {}, "single float"),
        ({"a": [1]}, {}, "single dict"),
        ("a.zarr", {}, "scan"),
        (["a"] * 20, {}, "not numeric"),
        ([[1] * 20, [1] * 19], {}, "one length"),
        (np.ones(20, complex), {}, "complex"),
        (np.ones((0, 20)), {}, "no channels"),
        (np.ones((500, 3)), {}, "axis=0"),
        (np.ones(20), {"axis": "time"}, "no axis 'time'"),
        (np.ones(20), {"windw": 8}, "did you mean 'window'"),
        (pd.Series(TIMES), {}, "numer|numbers"),
        (pd.DataFrame({"a": ["x"] * 20}), {}, "no numeric column"),
        (pd.DataFrame(np.ones((20, 2))).stack(), {}, "Unstack"),
        (xr.Dataset({"a": ("t", [1]), "b": ("t", [1])}), {}, "to_dataarray"),
    ],
)
def test_bad_input_says_why(x, settings, cause):
    with pytest.raises(gd.InputError, match=cause):
        gd.detect(x, **settings)


def test_help_shows_every_setting():
    names = [field.name for field in fields(Settings)]
    assert list(inspect.signature(gd.detect).parameters) == ["x", *names]
