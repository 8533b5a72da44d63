"""Many files give the events of the same samples in one piece, or say why they cannot."""

import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.cli.main import main
from gpu_detect.sources.files import opener, quick_hdf5, survey
from tests.sources.reading import everything, opened, rows_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAY = 48
WRITERS = {
    "csv": lambda x, path: x.to_pandas().to_csv(path),
    "long": lambda x, path: x.to_dataframe().to_csv(path),
    "parquet": lambda x, path: x.to_pandas().to_parquet(path),
    "nc": lambda x, path: x.to_netcdf(path),
    "cdf": lambda x, path: x.T.to_netcdf(path, format="NETCDF3_64BIT", engine="netcdf4"),
    "zarr": lambda x, path: x.to_zarr(path, zarr_format=2, consolidated=False),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")


def record(days=4, start="2024-03-01", seed=0):
    """Channel b steps on the edge of a day, and c within one."""
    values = np.random.default_rng(seed).normal(20, 1, (days * DAY, 3)).round(3)
    values[2 * DAY :, 1] += 10
    values[DAY + 20 :, 2] -= 10
    times = pd.date_range(start, periods=len(values), freq="30min", unit="ns")
    return xr.DataArray(values, {"time": times, "site": list("abc")}, name="v")


def days_of(whole):
    return [whole[at : at + DAY] for at in range(0, len(whole), DAY)]


def write(parts, kind="csv"):
    """Under names that sort against time."""
    paths = [f"in/{99 - number}.{kind}" for number in range(len(parts))]
    for part, path in zip(parts, paths, strict=True):
        WRITERS[kind](part, path)
    return paths


def steps(events):
    return events[["channel", "index"]].values.tolist()


def all_times(source):
    return rows_for(source, [0] * source.length, range(source.length))["time"].tolist()


def opening(monkeypatch):
    """Lists that collect the files that go through the full reader, and those that are read."""
    full, read, fully, stored = [], [], survey.open_variables, opener.Opener._stored
    monkeypatch.setattr(
        survey, "open_variables", lambda at, *a, **k: full.append(at) or fully(at, *a, **k)
    )
    monkeypatch.setattr(
        opener.Opener, "_stored", lambda o, p, n: read.append(Path(p.path).name) or stored(o, p, n)
    )
    return full, read


@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_is_one_record_in_the_order_of_its_times(kind):
    write(days_of(whole := record()), kind)
    events, expected = gd.scan("in", "out").events, gd.detect(whole)
    assert steps(events) == [["b", 2 * DAY], ["c", DAY + 20]]
    assert events[["time", "size"]].values.tolist() == expected[["time", "size"]].values.tolist()


def test_a_glob_and_a_list_on_the_command_line_and_what_lies_beside_the_data(capsys):
    paths = write(days_of(record()))
    Path("in/README.md").write_text("About")
    Path("in/notes.txt").write_text("Calibrated in May\n")
    for number, inputs in enumerate([["in/*.csv"], paths, ["in"], ["in"]]):
        assert main(["scan", *inputs, "-o", f"in/out{number}"]) == 0
        assert "192 samples from 4 files" in (printed := capsys.readouterr().out)
        assert ("skipped notes.txt" in printed) == (inputs == ["in"])
    for inputs, cause in (["in/*.nc"], "no file matches"), ([*paths, "gone"], "no such file"):
        assert (main(["scan", *inputs, "-o", "out"]), cause in capsys.readouterr().err) == (2, True)
    with pytest.raises(gd.InputError, match="into the input"):
        gd.scan("in", "in")


@settings(max_examples=8)
@given(data=st.data())
def test_holes_overlaps_and_channels_that_come_and_go(tmp_path_factory, data):
    whole, folder = record(1).to_pandas(), tmp_path_factory.mktemp("any")
    expected = whole * np.nan
    for number in range(data.draw(st.integers(2, 4))):
        start = data.draw(st.integers(0, DAY - 1))
        rows = whole.index[start : data.draw(st.integers(start + 1, DAY))]
        names = data.draw(st.lists(st.sampled_from("abc"), min_size=1, unique=True))
        expected.loc[rows, names] = part = whole.loc[rows, names]
        xr.DataArray(part, name="v").to_netcdf(folder / f"{number}.nc", engine="scipy")
    expected = expected.dropna(how="all").dropna(how="all", axis=1)
    source = pickle.loads(pickle.dumps(opened(folder)))
    expected = expected[source.channel_names(np.arange(expected.shape[1]))]
    start = data.draw(st.integers(0, len(expected) - 1))
    assert all_times(source) == expected.index.tolist()
    np.testing.assert_array_equal(everything(source).T, expected)
    last = source.read((slice(expected.shape[1] - 1, expected.shape[1]),), start, source.length)
    np.testing.assert_array_equal(last[0], expected.iloc[start:, -1])


def test_a_ramp_across_a_missing_file_is_no_step():
    whole = record(6)[:, :1] * 0.01 + 0.1 * np.arange(6 * DAY)[:, None]
    write(days_of(whole)[:2] + days_of(whole)[3:])
    assert gd.scan("in", "out").events.empty


def test_each_file_has_its_own_packing_epoch_and_variables():
    whole = record()
    for day, part in enumerate(days_of(whole)):
        data = xr.Dataset({"v": part} | ({"w": -part} if day else {}))
        packing = {"dtype": "i2", "scale_factor": 0.01 * (1 + day), "_FillValue": -1}
        times = {"units": f"days since 2024-02-{day + 1:02}", "dtype": "f8"}
        data.to_netcdf(f"in/{day}.nc", encoding={"v": packing, "time": times})
    values = everything(source := opened("in"))
    np.testing.assert_allclose(values[:3], whole.T, atol=0.021)
    np.testing.assert_array_equal(values[3:], -whole.where(whole.time >= whole.time[DAY]).T)
    assert source.ticks(0, source.length) is None
    assert opened("in", variable="w").length == 3 * DAY


def test_files_of_a_models_calendar_are_joined():
    times = xr.date_range("2001-02-20", periods=4 * DAY, calendar="360_day", use_cftime=True)
    write(days_of(record().assign_coords(time=times)), "nc")
    assert all_times(opened("in")) == [time.isoformat() for time in times]


def test_files_that_show_the_order_of_dates_settle_it_for_the_others():
    parts = days_of(whole := record(start="2024-03-11"))
    for day, part in enumerate(parts):
        part.to_pandas().to_csv(f"in/{day}.csv", date_format="%d/%m/%Y %H:%M")
    assert all_times(opened("in")) == whole.time.to_index().tolist()
    with pytest.raises(gd.InputError, match="--date-order"):
        opened("in/[01].csv")


@pytest.mark.parametrize("kind", ["csv", "nc", "long"])
def test_a_direction_that_passes_north_in_one_file_has_no_step_at_the_next(kind):
    noise = np.random.default_rng(0).normal(342, 0.1, (4 * DAY, 3))
    heading = (record().copy(data=noise) + 0.3 * np.arange(4 * DAY)[:, None]) % 360
    heading = heading.rename("wind_direction").assign_attrs(units="degree")
    write(days_of(heading if kind == "long" else heading[:, 0].drop_vars("site")), kind)
    assert gd.scan("in", "out").events.empty


@pytest.mark.parametrize("kind", ["csv", "cdf"])
def test_what_is_only_named_like_a_direction_keeps_its_steps(kind):
    load = (record()[:, 0].drop_vars("site") + 3000 + 720 * (np.arange(4 * DAY) >= 70)).round(3)
    write(days_of(load.rename("bearing_load")), kind)
    events = gd.scan("in", "out").events
    assert (events["index"].tolist(), round(events["size"][0], -1)) == ([70], 720)


def test_a_long_table_keeps_its_channels_where_a_column_is_empty():
    for day, part in enumerate(days_of(whole := record())):
        rows = part.to_dataframe().assign(rh=part.values.ravel() if day < 2 else np.nan)
        rows.to_csv(f"in/{day}.csv")
    source = opened("in")
    assert source.channel_names(np.arange(3)) == ["a/v", "b/v", "c/v"]
    np.testing.assert_array_equal(everything(source)[:3], whole.T)


@pytest.mark.parametrize("kind", ["csv", "long"])
def test_a_code_that_one_file_shows_is_missing_in_all_and_in_an_extension(kind):
    whole = record() - 15
    whole[: DAY + 9, 1] = 99
    paths = write(days_of(whole), kind)
    gd.scan(paths[:1] * 2, "out")
    run = gd.scan(paths, "out")
    assert steps(run.events) == [["b", 2 * DAY], ["c", DAY + 20]]
    np.testing.assert_allclose(everything(run.source()), whole.where(whole != 99).T)


def test_a_code_in_a_folder_of_arrays_gets_the_note():
    whole = record()
    whole[2 * DAY + 5 : 2 * DAY + 30, 0] = -9999
    write(days_of(whole), "nc")
    assert opened("in").notes[0].startswith("97.nc: -9999 lies far outside")


def test_a_day_without_readings_is_a_gap_and_no_fault():
    parts = days_of(record(5))
    write([*parts[:3], parts[3] * 0 - 9999, parts[4][:0]])
    source = opened("in")
    assert (source.length, source.unread) == (3 * DAY, {})
    assert source.notes == ["skipped 95.csv, 96.csv: no readings"]


def test_files_that_show_the_decimal_mark_settle_it_for_the_others():
    whole = (record() / 100 + 1).round(3)
    whole[-1] = 0.5  # the others, such as 1,203, might be thousands
    for day, part in enumerate(days_of(whole)):
        part.to_pandas().to_csv(f"in/{day}.csv", sep=";", decimal=",", float_format="%.3f")
    np.testing.assert_allclose(everything(opened("in")), whole.T)


@pytest.mark.parametrize(
    "clock",
    [
        lambda start: {"begin_time": start.isoformat(), "dt_s": 1800.0},
        lambda start: {"StartTime": start.timestamp(), "SamplingFrequency[Hz]": [1 / 1800]},
    ],
)
def test_files_that_state_a_start_and_a_step_are_joined_by_them(clock):
    for day, part in enumerate(days_of(whole := record())):
        with h5py.File(f"in/{9 - day}.h5", "w") as file:
            file["strain"] = part.values.T
            file["strain" if day % 2 else "/"].attrs.update(clock(part.time.to_index()[0]))
    source = opened("in")
    assert all_times(source) == whole.time.to_index().tz_localize("UTC").tolist()
    assert "worked out from the attributes" in " ".join(source.notes)
    np.testing.assert_array_equal(everything(source), whole.T)


@pytest.mark.parametrize("kind", ["nc", "cdf", "zarr"])
def test_files_with_one_scalar_time_each_are_joined_once_it_is_named(kind):
    whole = record()[:3].assign_coords(site=[1.0, 2.0, 3.0])
    write(list(whole), kind)
    with pytest.raises(gd.InputError, match="--time-column"):
        opened("in")
    source = opened("in", time_column="time")
    assert all_times(source) == whole.time.to_index().tolist()
    assert source.channel_names(np.arange(3)) == [1, 2, 3]
    np.testing.assert_array_equal(everything(source), whole.T)


def test_a_unit_may_be_spelt_in_another_way():
    spellings = "degC", "degree_Celsius", "°C", "celsius"
    write(
        [x.assign_attrs(units=u) for x, u in zip(days_of(record()), spellings, strict=True)], "nc"
    )
    assert opened("in").length == 4 * DAY


@pytest.mark.parametrize("kind", ["csv", "parquet", "nc"])
def test_like_files_spare_the_full_reader_and_a_read_opens_only_its_own(kind, monkeypatch):
    whole = record(5)
    whole[3 * DAY + 5, 0] = -9999 if kind != "nc" else np.nan  # only the full reader knows it
    write(days_of(whole), kind)
    full, read = opening(monkeypatch)
    source = opened("in")
    assert (len(full), len(read)) == ((1, 5) if kind == "nc" else (2, 0))  # arrays, for codes
    read.clear()
    values = source.read((slice(0, 3),), 2 * DAY + 1, 4 * DAY)
    assert read == [f"97.{kind}", f"96.{kind}"]
    np.testing.assert_array_equal(values.T, whole.where(whole > 0)[2 * DAY + 1 : 4 * DAY])


@pytest.mark.parametrize("oddity", [None, "labels", "scale", "units"])
def test_twins_are_read_without_the_library_and_one_that_only_nearly_is_not(oddity, monkeypatch):
    """The files have one size, and each has its own epoch and its own time of writing."""
    whole = record(7)
    for day, part in enumerate(days_of(whole)):
        odd = oddity if day == 6 else None
        part = part[:, ::-1] if odd == "labels" else part
        part = part.assign_attrs(units="degF" if odd == "units" else "degC", written=f"0{day}:00")
        packing = {
            "dtype": "i2",
            "scale_factor": 0.02 if odd == "scale" else 0.01,
            "_FillValue": -1,
        }
        part.to_netcdf(f"in/{day}.nc", encoding={"v": packing})
    if oddity == "units":
        with pytest.raises(gd.InputError, match="degF"):
            opened("in")
        return
    source = opened("in")
    assert all_times(source) == whole.time.to_index().tolist()
    np.testing.assert_allclose(everything(source), whole.T, atol=0.011)
    monkeypatch.setattr(quick_hdf5, "open_stored", None)
    source.read((slice(0, 3),), 4 * DAY, 5 * DAY)


def test_a_column_that_is_empty_at_first_is_not_lost():
    whole = record()
    whole[2 * DAY :, 0] = np.nan
    write(days_of(whole))
    np.testing.assert_array_equal(everything(opened("in")), whole.T)


@pytest.mark.parametrize("kind", ["parquet", "nc"])
def test_a_bad_file_is_listed_and_the_rest_scanned_until_it_is_mended(kind, capsys):
    bad = Path(write(days_of(record(5)), kind)[0])
    intact = bad.read_bytes()
    bad.write_bytes(intact[:900])
    assert main(["scan", "in", "-o", "out"]) == 3
    assert f"Not scanned: {bad.absolute()}: " in capsys.readouterr().out
    assert pd.read_parquet("out/events.parquet")["index"].tolist() == [DAY, 20]
    bad.write_bytes(intact)
    run = gd.scan("in", "out")
    assert (run.complete, run.summary["length"], len(run.events)) == (True, 5 * DAY, 2)


def test_a_file_whose_samples_are_damaged_costs_only_its_own_time(monkeypatch):
    monkeypatch.setattr("gpu_detect.archive.reader.WAITS", (0,))
    paths = write(days_of(record(6)), "zarr")
    Path(paths[4], "v/0.0").write_bytes(b"damaged")
    (entry,) = gd.scan("in", "out").summary["not_scanned"]
    assert (entry["start"], entry["stop"], paths[4] in entry["reason"]) == (4 * DAY, 5 * DAY, True)


def test_an_overlap_that_differs_counts_once_with_a_note():
    whole = record()
    write([whole[:100], whole[90:] + 1])
    source = opened("in")
    assert (source.length, "other values" in source.notes[0]) == (len(whole), True)
    np.testing.assert_array_equal(everything(source)[:, :100], whole[:100].T)


def later(change):
    return lambda first: change(record(1, "2024-03-02").assign_attrs(first.attrs))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (later(lambda x: x.assign_attrs(units="degF")), "in 'degC'.* in 'degF'"),
        (later(lambda x: x.rename(site="depth")), "along site.* along depth"),
        (later(lambda x: x.drop_vars("site")), "by names.*without labels"),
        (later(lambda x: x.assign_coords(time=np.arange(DAY))), "as dates.* as numbers"),
        (later(lambda x: x.drop_vars("time")), "has times.* has none"),
        (lambda x: x + 3, "other values at the same times"),
        (lambda x: x.assign_coords(time=x.time + np.timedelta64(7, "m")), "at other times"),
    ],
)
def test_files_that_cannot_belong_together_are_named(other, cause):
    first = record(1).assign_attrs(units="degC")
    write([first, other(first)], "cdf")
    with pytest.raises(gd.InputError, match=r"9[89]\.cdf and .*9[89]\.cdf cannot be one") as error:
        gd.scan("in", "out")
    assert error.match(f"{cause}|as numbers.* as dates") and not os.path.exists("out")


def test_a_few_lines_of_something_else_are_a_bad_file_and_no_other_signal():
    write(days_of(record()))
    Path("in/sites.csv").write_text("site,height\na,2\nb,10\n")
    assert [Path(path).name for path in opened("in").unread] == ["sites.csv"]


def test_files_without_times_are_not_joined_by_name():
    for name in "ab":
        np.save(f"in/{name}.npy", np.zeros(100))
    with pytest.raises(gd.InputError, match=r"own times.*a\.npy or .*b\.npy"):
        opened("in")


@pytest.mark.parametrize("layout", ["hive", "no times", "shuffled", "a file a sensor", "long"])
def test_a_parquet_folder_that_is_one_table_is_read_as_one(layout):
    wide = record().to_pandas().reset_index().rename_axis(columns=None)
    long = wide.melt("time", var_name="sensor").sort_values("time")
    parts = {
        "no times": [wide[list("abc")][:70], wide[list("abc")][70:]],
        "shuffled": [wide[::2], wide[1::2]],
        "a file a sensor": [part for _, part in long.groupby("sensor")],
        "long": [long[:300], long[300:].query("sensor == 'a'"), long[300:].query("sensor != 'a'")],
    }
    if layout == "hive":
        long.to_parquet("in", partition_cols=["sensor"], index=False)
    for number, part in enumerate(parts.get(layout, ())):
        part.to_parquet(f"in/{number}.parquet", index=False)
    run = gd.scan("in", "out")
    assert (steps(run.events), run.summary["channels"]) == ([["b", 2 * DAY], ["c", DAY + 20]], 3)
