"""Several variables in one scan give what each gives alone."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.cli.main import main
from tests.sources.reading import everything, opened, rows_for

LENGTH = 300
SHAPES = {"air": (), "flow": ("station",), "mix": ("depth", "station"), "salt": ("depth",)}
COORDS = {
    "time": pd.date_range("2024", periods=LENGTH, freq="h"),
    "station": ["north", "east", "west"],
    "depth": [5, 10],
}


@cache
def mooring():
    """Each channel has one step, at its own place."""
    rng, variables, at = np.random.default_rng(0), {}, iter(range(60, LENGTH, 15))
    for name, dims in SHAPES.items():
        values = rng.normal(size=(*(len(COORDS[dim]) for dim in dims), LENGTH))
        for channel in values.reshape(-1, LENGTH):
            channel[next(at) :] += 20
        variables[name] = ((*dims, "time"), values, {"units": f"{name} units"})
    return xr.Dataset(variables, COORDS)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("mooring") / "a.nc"
    mooring().to_netcdf(path)
    return path


def test_by_default_all_that_share_the_time_axis_are_scanned(path, tmp_path):
    run = gd.scan(path, tmp_path)
    events, source = run.events, run.source()
    assert list(events)[:6] == ["variable", "channel", "depth", "station", "index", "time"]
    for name, array in mooring().items():
        alone, own = gd.detect(array), events[events["variable"] == name]
        assert own["channel"].tolist() == alone["channel"].astype(str).tolist()
        assert own[["time", "size"]].values.tolist() == alone[["time", "size"]].values.tolist()
    assert source.channel_numbers(events).tolist() == list(range(12))
    assert source.channel_names([0, 2, 11]) == ["air", "flow/east", "salt/10"]
    assert [source.units(n) for n in (0, 3, 4)] == ["air units", "flow units", "mix units"]
    assert list(rows_for(source, [], []).dtypes) == list(rows_for(source, [0, 5], 0).dtypes)


@settings(max_examples=8)
@given(names=st.lists(st.sampled_from(list(SHAPES)), min_size=2, unique=True), data=st.data())
def test_any_box_holds_the_channels_that_its_numbers_name(path, names, data):
    source = pickle.loads(pickle.dumps(opened(path, variable=names)))
    whole = np.concatenate([mooring()[name].values.reshape(-1, LENGTH) for name in names])
    firsts = [data.draw(st.integers(0, side - 1)) for side in source.channel_shape]
    box = tuple(
        slice(first, data.draw(st.integers(first + 1, side)))
        for first, side in zip(firsts, source.channel_shape, strict=True)
    )
    numbers = np.arange(len(whole)).reshape(source.channel_shape)[box].ravel()
    assert np.array_equal(source.read(box, 3, 40), whole[numbers, 3:40])
    assert source.channel_numbers(rows_for(source, numbers, 0)).tolist() == numbers.tolist()


def test_a_list_on_the_command_line_and_one_name_without_the_column(path, tmp_path):
    assert main(["scan", str(path), "-o", str(tmp_path), "--variable", "salt, air"]) == 0
    assert pd.read_parquet(tmp_path / "events.parquet")["variable"].tolist() == [
        *("salt", "salt", "air")
    ]
    assert "variable" not in gd.scan(path, tmp_path / "one", variable=["air"]).events


def test_channels_are_chosen_in_the_variables_that_have_their_dimension(path):
    source = opened(path, channels="station=east,west")
    assert everything(source).shape == (1 + 2 + 4 + 2, LENGTH)
    assert opened(path, variable="air,flow", channels="east").channel_names([1]) == ["flow/east"]


def test_flags_and_other_time_axes_are_skipped_with_a_note(tmp_path):
    data = mooring()[["air", "flow"]].rename(air="air, dry")
    data["qc"] = ("time", np.zeros(LENGTH, "i1"), {"flag_values": [0, 1]})
    data["daily"] = xr.DataArray(np.ones(20), {"day": pd.date_range("2024", periods=20)})
    data.to_netcdf(path := tmp_path / "a.nc")
    source = opened(path)
    assert source.describe()["variable"] == ["air, dry", "flow"]
    assert [note.split(":")[0] for note in source.notes] == ["skipped daily", "skipped qc"]
    assert opened(path, variable="air, dry,qc").describe()["variable"] == ["air, dry", "qc"]
    with pytest.raises(gd.InputError, match=r"flow has 300 .* daily has 20 .* apart"):
        opened(path, variable="flow,daily")
    data.rename(time="hour").to_netcdf(path := tmp_path / "b.nc")
    with pytest.raises(gd.InputError, match=r"several variables.*--variable"):
        opened(path)


def test_a_damaged_chunk_costs_only_its_own_variable(tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_detect.archive.reader.WAITS", (0,))
    data, path = mooring(), tmp_path / "a.zarr"
    data.to_zarr(path, zarr_format=2, consolidated=False, encoding={"flow": {"chunks": (2, 100)}})
    (path / "flow" / "1.2").write_bytes(b"damaged")
    with pytest.warns(UserWarning, match="channel flow/west, samples 200 to 299"):
        assert len(gd.scan(path, tmp_path / "out").summary["not_scanned"]) == 1
