"""Labels, times and physical units, the same from every format."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gpu_detect as gd
from tests.sources.reading import STEP_AT, everything, opened, rows_for, stations

FORMATS = {
    "zarr2": lambda data, path, **more: data.to_zarr(path, zarr_format=2, **more),
    "zarr3": lambda data, path, **more: data.to_zarr(path, zarr_format=3, **more),
    "netcdf3": lambda data, path, **more: data.to_netcdf(
        path, format="NETCDF3_64BIT", engine="netcdf4", **more
    ),
    "netcdf4": lambda data, path, **more: data.to_netcdf(path, engine="netcdf4", **more),
}

# For what does not depend on how a format stores attributes and text.
in_one_format = pytest.mark.parametrize("save", ["netcdf4"], indirect=True)


@pytest.fixture(params=FORMATS)
def save(request, tmp_path):
    def save(data, **more):
        FORMATS[request.param](data, tmp_path / "input", **more)
        return tmp_path / "input"

    return save


def test_scan_and_detect_give_the_same_labelled_table(save, tmp_path):
    data = stations()
    events = gd.scan(save(data), tmp_path / "out").events
    pd.testing.assert_frame_equal(events, gd.detect(data), check_exact=True)
    assert events[["channel", "time"]].values.tolist() == [["Bé", data.indexes["time"][STEP_AT]]]


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.01, "add_offset": 20.0, "_FillValue": -32768},
        {"dtype": "i2", "scale_factor": -0.01, "missing_value": 5},
        {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.1, "_FillValue": -1},
        {"dtype": "f4", "_FillValue": -99.9},
    ],
)
def test_packed_values_come_out_in_physical_units(save, encoding):
    data = stations()
    data[10:20, 0] = np.nan
    found = everything(opened(save(data, encoding={"level": encoding})))
    np.testing.assert_allclose(found, data.T, atol=0.51 * abs(encoding.get("scale_factor", 1e-4)))


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.array([2, 40], "i2")},
        {"valid_min": np.int16(2), "valid_max": np.int16(40)},
        {"valid_range": [1.0, 20.0]},
    ],
)
def test_values_outside_the_valid_range_are_missing(save, attrs):
    data = xr.DataArray(np.arange(50, dtype="i2"), dims="time", name="x", attrs=attrs)
    found = everything(opened(save(data.assign_attrs(scale_factor=0.5))))[0]
    assert found[~np.isnan(found)].tolist() == [n / 2 for n in range(2, 41)]


@in_one_format
def test_a_grid_has_a_column_for_each_dimension(save, tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 200, 4))
    values[2, 80:, 1] += 9
    coords = {"lat": [10.1, 10.2, 10.3], "step": pd.date_range("2020", periods=200, unit="ns")}
    data = xr.DataArray(values, coords, ("lat", "step", "size"), name="x")
    events, path = gd.detect(data), save(data)
    assert events.iloc[:, :4].to_dict("records") == [
        {"channel": 9, "lat": 10.3, "size_label": 1, "index": 80}
    ]
    selected = gd.scan(path, tmp_path / "out", channels="lat=10.1,10.3,size=1:")
    assert selected.summary["channels"] == 6
    pd.testing.assert_frame_equal(selected.events, events)
    assert selected.source().channel_numbers(events).tolist() == [3]


@in_one_format
def test_absent_records_are_a_gap_and_not_a_step(save, tmp_path):
    data = stations(2000)[:, 0] + np.arange(2000) * 0.02
    data = data.drop_isel(time=range(900, 960))
    assert gd.detect(data.values)["index"].tolist() == [900]
    assert gd.detect(data).empty
    run = gd.scan(save(data), tmp_path / "out")
    assert (len(run.events), run.summary["notes"]) == (0, [])
    assert run.source().ticks(898, 902).tolist() == [0, 1, 62, 63]
    assert run.source().ticks(0, 900) is None


@pytest.mark.filterwarnings("ignore:Variable time has datetime type")
@pytest.mark.parametrize("save", ["zarr2", "netcdf3"], indirect=True)
def test_the_only_signal_is_chosen_among_what_describes_it(save):
    data = stations().rename(station="site").drop_vars("site").to_dataset()
    data = data.assign_coords(name=("site", ["x", "y", "z"]), height=("site", [1.0, 2, 3]))
    data["crs"], data["profile"] = 0, ("depth", np.arange(40.0))
    data["edges"] = ("time", "end"), np.zeros((1000, 2))
    data["time"].attrs["bounds"] = "edges"
    source = opened(save(data))
    assert (source.describe()["variable"], source.channel_names([2])) == ("level", ["z"])


def test_one_of_several_signals_is_chosen_by_name(path):
    xr.Dataset({"level": stations(), "flow": -stations()}).to_zarr(path)
    with pytest.raises(gd.InputError, match=r"no variable 'flo'.*'flow'"):
        opened(path, variable="flo")
    assert everything(opened(path, variable="flow")).max() < 0


def test_an_array_in_a_group_keeps_its_coordinates_however_it_is_named(path):
    stations().to_zarr(path, group="site/one")
    names = [None, "level", "/site/one/level", "site"]
    for source in [opened(path / "site/one/level"), *(opened(path, variable=n) for n in names)]:
        assert rows_for(source, [2], 60).loc[0, ["channel", "time"]].tolist() == [
            "Cc",
            pd.Timestamp("2024-03-01 01:00"),
        ]


@pytest.mark.parametrize(
    ("attrs", "shown"),
    [
        ({"units": "days since 2000-01-01", "calendar": "360_day"}, "2000-02-30T00:00:00"),
        ({"units": "days since 2500-01-01"}, pd.Timestamp("2500-03-01")),
        ({"units": "hours since 2000-01-01 00:00 +01:00"}, pd.Timestamp("2000-01-03 10:00")),
        ({"units": "moons since 2000-01-01"}, 59),
        ({"units": "days since 2262-03-01"}, pd.Timestamp("2262-04-29")),
        ({"units": "days since 1500-01-01"}, "1500-02-29T00:00:00"),
        ({"units": "minutes", "dtype": "timedelta64[ns]"}, pd.Timedelta(minutes=59)),
        ({"units": "s"}, 59),
    ],
)
@in_one_format
def test_times_in_any_calendar(save, attrs, shown):
    time = xr.Variable("time", np.arange(100), attrs)
    source = opened(save(xr.DataArray(np.ones(100), {"time": time}, name="x")))
    assert rows_for(source, [0], 59)["time"].tolist() == [shown]
    assert rows_for(source, [], [])["time"].dtype == rows_for(source, [0], 59)["time"].dtype
    assert bool(source.notes) == ("moons" in attrs["units"])


@pytest.mark.parametrize("units", ["days since 1900-01-01", "seconds since 2024-03-01 00:07:30"])
@in_one_format
def test_times_are_those_that_xarray_gives(save, units):
    path = save(stations(), encoding={"time": {"units": units, "dtype": "f8"}})
    with xr.open_dataset(path, engine="zarr" if path.is_dir() else "netcdf4") as expected:
        found = rows_for(opened(path), [0] * 1000, np.arange(1000))["time"]
        assert np.array_equal(found, expected["time"])


def test_damaged_times_can_be_ignored(path, save_stations):
    save_stations()
    (path / "time/c/0").write_bytes(b"damaged")
    with pytest.raises(gd.InputError, match="--time-column none"):
        opened(path)
    assert opened(path, time_column="none").length == 1000


@pytest.mark.parametrize("version", [2, 3])
def test_numpy_dates_beside_an_unlabelled_array_give_its_time_axis(path, version):
    group, data = zarr.create_group(path, zarr_format=version), stations()
    group.create_array("readings", data=data.values)
    group.create_array("time", data=data["time"].values)
    source = opened(path)
    assert (source.length, rows_for(source, [0], 5)["time"][0]) == (1000, data["time"].values[5])
    assert "time" not in rows_for(opened(path, time_column="none"), [0], 5)


@pytest.mark.parametrize(
    ("options", "channels", "samples"),
    [
        ({"channels": "Cc,Aa"}, [0, 2], range(1000)),
        ({"channels": [1]}, [1], range(1000)),
        ({"channels": "::2", "start": "-20"}, [0, 2], range(980, 1000)),
        ({"channels": range(1, 3), "stop": 30}, [1, 2], range(30)),
        (
            {"start": "2024-03-01T01:00", "stop": "2024-03-01 03:00+01:00"},
            [0, 1, 2],
            range(60, 120),
        ),
        ({"start": pd.Timestamp("2024-03-01 16:00:01")}, [0, 1, 2], range(961, 1000)),
    ],
)
def test_channels_and_a_time_range_can_be_selected(path, options, channels, samples, save_stations):
    save_stations()
    source = opened(path, **options)
    assert np.array_equal(everything(source), stations().values.T[np.ix_(channels, samples)])
    assert source.stored_index(0) == samples[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channels": "Dd"}, "'Dd' selects nothing .* labels such as Aa"),
        ({"channels": "3"}, "within 0:3"),
        ({"start": "2030-01-01"}, "no samples.*times from 2024-03-01"),
        ({"start": "soon"}, "not a time"),
        ({"axis": "when"}, "no axis 'when'.*'time', 'station'"),
        ({"axis": 2}, "from 0 to 1"),
        ({"time_column": "clock"}, "no array 'clock'"),
        ({"delimiter": ";"}, "not a table"),
    ],
)
def test_an_impossible_selection_is_refused(save_stations, options, cause):
    with pytest.raises(gd.InputError, match=cause):
        opened(save_stations(), **options)
