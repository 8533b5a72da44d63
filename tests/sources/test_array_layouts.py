"""Where instruments and conventions keep their times and stations, in files and in memory."""

import json
import math
import pickle

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.cli.main import main
from gpu_detect.report.signals import Signals
from gpu_detect.sources.signals import as_signal
from gpu_detect.sources.times import Times
from tests.sources.reading import everything, opened, rows_for, stations

N = 600
TIMES = pd.date_range("2024-03-01", periods=N, freq="10min", unit="ns")
NOISE = np.random.default_rng(0).normal(size=(3, N))
UNIX = 1.7e9 + 60.0 * np.arange(20)


@pytest.fixture
def both(tmp_path):
    """The values and notes of an xarray object, which must be the same as those of its file."""

    def read(data, **options):
        data.to_netcdf(tmp_path / "a.nc", engine="netcdf4")
        source, (values, labels, notes) = opened(tmp_path / "a.nc", **options), as_signal(data)
        np.testing.assert_allclose(everything(source), np.atleast_2d(values), rtol=1e-6)
        channels, last = np.arange(len(everything(source))), np.array([source.length - 1])
        assert source.channel_names(channels) == labels.channel_names(channels)
        assert source.notes == notes
        if labels.times:
            assert rows_for(source, [0], last)["time"][0] == labels.times.at(last)[0]
        return source

    return read


@pytest.mark.parametrize(("marks", "is_guess"), [({"axis": "T"}, False), ({}, True)])
def test_times_that_are_not_a_coordinate(both, marks, is_guess):
    profiles = {
        "PSAL": (("N_PROF", "N_LEVELS"), np.ones((20, 20))),
        "JULD": ("N_PROF", TIMES[:20], marks),
    }
    source = both(xr.Dataset(profiles))
    assert source.describe()["time_axis"] == 0
    assert any("guessed" in note for note in source.notes) == is_guess


@pytest.mark.parametrize(
    ("others", "attrs", "last_time", "is_guess"),
    [
        ({"Time": UNIX[:, None]}, {}, UNIX[-1], False),
        ({"time": UNIX[None]}, {}, UNIX[-1], False),
        ({"stamps_unix": UNIX}, {}, UNIX[-1], True),
        (
            {"Timestamps/DataTimestamps": UNIX * 1e6, "run2/data": 0, "run2/t": UNIX + 9},
            {},
            UNIX[-1],
            True,
        ),
        (
            {"header/dimensionNames": [b"time", b"x"], "header/time": 1.7e9, "header/dt": 60},
            {},
            UNIX[-1],
            False,
        ),
        ({}, {"dims": "time, channel"}, None, False),
    ],
)
def test_the_time_axis_of_plain_hdf5(tmp_path, others, attrs, last_time, is_guess):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(others, data=np.ones((20, 30)))
        file["data"].attrs.update(attrs)
    source = opened(tmp_path / "a.h5", variable="data")
    assert (source.length, bool(source.notes)) == (20, is_guess)
    time = rows_for(source, [0], 19).iloc[0].get("time")
    assert (time and time.timestamp()) == last_time


def test_a_guessed_axis_is_mentioned(tmp_path, both):
    assert (
        "--axis 0"
        in both(xr.DataArray(np.ones((9, 30)), dims=("shot", "depth"), name="x")).notes[0]
    )
    assert not opened(tmp_path / "a.nc", axis=-1).notes
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"], file["time"] = np.ones((20, 20)), UNIX
    assert "--axis" in opened(tmp_path / "a.h5").notes[0]
    for channels, is_guess in [(20, True), (3, False)]:
        np.save(tmp_path / "a.npy", np.ones((channels, 30)))
        assert bool(opened(tmp_path / "a.npy").notes) == is_guess


def ragged(is_indexed, dimension="obs"):
    """Three stations with records of different lengths, and their table with a column for each."""
    wide = pd.DataFrame(NOISE.T + np.array([20, 50, 80]), TIMES, list("ABC"))
    wide.iloc[400:, 0] += 9
    wide.iloc[:100, 1] = wide.iloc[::2, 2] = np.nan
    long = wide.melt(ignore_index=False).dropna()
    long = long.sort_index(kind="stable") if is_indexed else long
    numbers = pd.factorize(long["variable"], sort=True)[0]
    layout = (
        (dimension, numbers, {"instance_dimension": "station"})
        if is_indexed
        else ("station", np.bincount(numbers), {"sample_dimension": dimension})
    )
    names = "station", list("ABC"), {"cf_role": "timeseries_id"}
    variables = {"v": (dimension, long["value"].values), "layout": layout, "name": names}
    return xr.Dataset(variables | {"time": (dimension, long.index.values)}), wide


@pytest.mark.filterwarnings("ignore:it is a ragged")
@pytest.mark.parametrize("dimension", ["obs", "time"])
@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_ragged_array_is_split_by_station(both, is_indexed, dimension):
    data, wide = ragged(is_indexed, dimension)
    source = both(data)
    assert np.array_equal(everything(source), wide.T, equal_nan=True)
    assert np.array_equal(
        source.read((slice(1, 3),), 90, 120), wide.values.T[1:, 90:120], equal_nan=True
    )
    pd.testing.assert_frame_equal(gd.detect(data), gd.detect(wide))


def test_a_ragged_array_that_counts_wrongly_is_refused():
    for is_indexed in (False, True):
        data, _ = ragged(is_indexed)
        data["layout"].values += 1
        with pytest.raises(gd.InputError, match=r"ragged.*Correct it"):
            gd.detect(data)


@pytest.mark.parametrize(
    "attrs",
    [
        {"_FillValue": np.int16(-32767), "scale_factor": 0.5, "add_offset": 3.0},
        {"missing_value": np.int16(-32767)},
        {"valid_range": np.array([1, 40], "i2"), "scale_factor": np.float32(-0.1)},
    ],
)
def test_packing_in_memory_is_undone_as_in_a_file_but_only_once(both, tmp_path, attrs):
    data = xr.DataArray(np.r_[-32767, 1:41].astype("i2"), dims="time", name="x", attrs=attrs)
    (expected,) = everything(both(data))
    assert np.isnan(expected).tolist() == [True] + [False] * 40
    with xr.open_dataarray(tmp_path / "a.nc", engine="netcdf4") as decoded:
        np.testing.assert_allclose(as_signal(decoded).values, expected, rtol=1e-6)
    lazy = as_signal(data.chunk(7)).values
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), expected, rtol=1e-6)


def test_a_valid_range_that_arithmetic_has_outdated_is_mentioned():
    kelvin = xr.DataArray(280 + NOISE[0], dims="time", attrs={"valid_range": [200.0, 330.0]})
    assert not as_signal(kelvin).notes
    assert "valid range" in as_signal(kelvin.copy(data=kelvin.values - 80)).notes[0]


def test_packed_directions_on_a_gpu_stay_there(cupy):
    degrees = 340 + np.arange(N)
    attrs = {"standard_name": "wind_from_direction", "scale_factor": 0.5, "_FillValue": -1}
    packed = cupy.asarray(np.r_[-1, degrees[1:] % 360 * 2])
    for values in (packed, da.from_array(packed, 250, name=False, asarray=False)):
        found = as_signal(xr.DataArray(values, dims="time", attrs=attrs)).values
        found = found.compute() if values is not packed else found
        assert np.array_equal(found.get(), np.r_[np.nan, degrees[1:]], equal_nan=True)


def test_a_direction_through_north_has_only_its_real_steps(both):
    true = 340 + 0.9 * np.arange(N) + NOISE[0] + 30 * (np.arange(N) >= 400)
    attrs = {"units": "degree", "standard_name": "wind_from_direction"}
    data = xr.DataArray(true % 360, {"time": TIMES}, name="x", attrs=attrs)
    np.testing.assert_allclose(everything(both(data))[0], true)
    for x in (data, data.chunk(50), data.to_series().rename("WindDir")):
        assert gd.detect(x)["index"].tolist() == [400]


def test_residual_and_a_stream_read_packed_directions_as_detect_does():
    true = (340 + 0.9 * np.arange(N) + NOISE[0] + 30 * (np.arange(N) >= 400)).round()
    attrs = {"standard_name": "wind_from_direction", "scale_factor": 0.5}
    data = xr.DataArray(2 * (true[:, None] % 360), {"when": ("n", TIMES)}, ("n", "c"), attrs=attrs)
    np.testing.assert_allclose(gd.residual(data)[:, 0], gd.residual(true), atol=1e-6)
    stream, found = gd.Stream(), []
    for start in range(0, N, 150):
        found += stream.push(data[start : start + 150])["index"].tolist()
        stream = pickle.loads(pickle.dumps(stream))
    assert found + stream.flush()["index"].tolist() == [400]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_direction_is_drawn_and_scanned_in_tiles_past_a_damaged_chunk(path, monkeypatch):
    monkeypatch.setattr("gpu_detect.detection.tiles.SHORTEST_TILE", 1)
    monkeypatch.setattr("gpu_detect.archive.reader.WAITS", (0,))
    at = np.arange(40_000)
    true = 0.3 * at + np.random.default_rng(0).normal(size=(2, len(at))) + 30 * (at >= 30_000)
    names = {"name": "wind_direction", "dimension_names": ["time", "mast"]}
    zarr.create_array(path, data=true.T % 360, chunks=(5000, 2), **names)
    signals = Signals(opened(path), np.arange(2), range(len(at)))
    np.testing.assert_allclose(np.diff(signals.read(1, 0, len(at))), np.diff(true[1]), atol=1e-6)
    (path / "wind_direction/c/0/0").write_bytes(b"damaged")
    run = gd.scan(path, path.with_name("out"), window=64, workers=1)
    assert run.events["index"].tolist() == [30_000] * 2
    assert {(hole["start"], hole["stop"]) for hole in run.summary["not_scanned"]} == {(0, 5000)}


def test_a_series_and_an_array_are_told_for_directions_as_a_column_is():
    radians = (6 + np.arange(N) / 200 + NOISE[0] / 100) % math.tau
    assert gd.detect(pd.Series(radians, name="heading (rad)")).empty
    load = xr.DataArray(50 + NOISE[0] + 250 * (np.arange(N) >= 400), dims="time")
    assert gd.detect(load.rename("bearing_load"))["size"].round(-1).tolist() == [250]


@pytest.mark.filterwarnings("ignore:some times are missing")
@pytest.mark.parametrize("again", [1, 144, 300])
def test_an_overlapping_append_counts_once(both, tmp_path, again):
    line = 0.5 * np.arange(N) + NOISE[0] + 20 * (np.arange(N) >= 450)
    data = xr.DataArray(line, {"time": TIMES}, name="x")[np.r_[:300, 300 - again : N]]
    source = both(data)
    assert "only the first" in source.notes[0]
    scanned = gd.scan(tmp_path / "a.nc", tmp_path / "out").events
    for events in (scanned, gd.detect(data.chunk(100)), gd.detect(data.to_series())):
        assert events[["index", "time"]].values.tolist() == [[450 + again, TIMES[450]]]


def test_a_watch_reads_directions_and_repeats_as_a_scan_does_across_a_restart(path, capsys):
    true = 0.9 * np.arange(N) + NOISE[0] + 30 * (np.arange(N) >= 500)
    data = xr.DataArray(true % 360, {"time": TIMES}, name="wind_direction").to_dataset()
    command = ["watch", str(path), "--idle-timeout", "0", "--state", str(path.with_name("state"))]
    data.isel(time=slice(450)).to_zarr(path)
    assert main(command) == 0
    data.isel(time=slice(350, None)).to_zarr(path, append_dim="time")
    assert main(command) == 0
    assert [json.loads(line)["index"] for line in capsys.readouterr().out.splitlines()] == [600]


@given(st.lists(st.tuples(st.integers(-40, 5), st.integers(45, 80)), max_size=4), st.data())
def test_repeats_take_no_time_whichever_range_is_asked_for(appends, data):
    seconds = list(range(200))
    for jump, count in appends:
        seconds += range(seconds[-1] + 1 + jump, seconds[-1] + 1 + jump + count)
    start = data.draw(st.integers(0, len(seconds) - 2))
    with pytest.MonkeyPatch.context() as patch:
        for module in ("repeats", "times"):
            patch.setattr(f"gpu_detect.sources.{module}.REACH", 128)
        times = Times.of(pd.Index(seconds))
        times.skip_repeats(is_in_memory=True)
        ticks = times.ticks(start, len(seconds))
    latest = np.maximum.accumulate(seconds)[start:]
    if sorted(set(seconds)) == list(dict.fromkeys(seconds)):
        assert np.array_equal(
            np.arange(len(latest)) if ticks is None else ticks, latest - latest[0]
        )


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-10-26", periods=N, freq="10min", tz="Europe/Paris").tz_localize(None),
        np.tile(TIMES[:200], 3),
        np.r_[TIMES[:300], TIMES[:300] - pd.Timedelta(days=900)],
    ],
    ids=["summer time ends", "three sensors", "a clock is reset"],
)
def test_new_readings_at_earlier_times_are_kept(times):
    assert not np.isnan(as_signal(pd.Series(NOISE[0], times)).values).any()


@pytest.mark.parametrize("most", [1 << 20, 400])
def test_an_undeclared_code_gets_a_note(path, most, monkeypatch):
    monkeypatch.setattr("gpu_detect.sources.contents.MOST_READ", most)
    data = stations()
    data[300:500, 2] = -6999
    data.to_zarr(path)
    for (note,) in (opened(path).notes, as_signal(data).notes):
        assert "-6999" in note and "'Cc'" in note and "'Aa'" not in note
    assert not opened(path, missing="NaN").notes
