"""HDF5, netCDF, NumPy files and tables."""

import pickle
import sys
import tracemalloc

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pandas as pd
import pytest

import gpu_detect as gd
from tests.sources.reading import everything, opened, rows_for, stations

SAMPLES = np.random.default_rng(0).integers(1, 900, (4, 5, 60)).astype("i2")


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize("values", [SAMPLES, np.asfortranarray(SAMPLES), SAMPLES.astype(">f4")])
def test_numpy_files_are_told_by_their_content(tmp_path, save, values, monkeypatch):
    monkeypatch.setattr("gpu_detect.sources.arrays.npy.MAPPED", 1500)
    with open(tmp_path / "renamed.csv", "wb") as file:
        save(file, values)
    found = opened(tmp_path / "renamed.csv").read((slice(1, 4), slice(2, 4)), 7, 50)
    assert found.dtype == values.dtype
    assert np.array_equal(found, SAMPLES[1:, 2:4, 7:50].reshape(6, -1))


@pytest.mark.parametrize("suffix", ["npy", "h5"])
def test_large_arrays_are_read_lazily(tmp_path, suffix):
    path, shape = tmp_path / f"a.{suffix}", (10, 10**7)
    if suffix == "npy":
        np.lib.format.open_memmap(path, "w+", "f4", shape)[9, -1] = 4
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("x", shape, "f4", chunks=(1, 1000))[9, -1] = 4
    tracemalloc.start()
    try:
        assert opened(path).read((slice(9, 10),), 10**7 - 2, 10**7).tolist() == [[0, 4]]
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compression", [{}, {"compression": "gzip"}, hdf5plugin.Zstd()])
def test_unwritten_hdf5_chunks_are_gaps(tmp_path, compression):
    expected = np.full(100, np.nan)
    expected[:20], expected[60:] = 0, 3
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        array = file.create_dataset("run/x", (100,), "i2", chunks=(20,), **compression)
        array[:20], array[60:] = 0, 3
    assert np.array_equal(everything(opened(tmp_path / "a.h5"))[0], expected, equal_nan=True)


@pytest.mark.parametrize(
    "times", [np.arange(60) + 1.7e9, np.arange(60).astype("M8[D]").astype("S")]
)
def test_the_fields_of_hdf5_records_are_variables(tmp_path, times):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["log"] = np.rec.fromarrays([times, SAMPLES[0, 0]], names="timestamp,volts")
    for variable in (None, "log", "volts", "log/volts"):
        source = opened(tmp_path / "a.h5", variable=variable)
        assert np.array_equal(everything(source)[0], SAMPLES[0, 0])
        assert rows_for(source, [0], 3)["time"].dtype.kind == "M"


def test_a_missing_part_of_a_virtual_hdf5_array_is_refused(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file, h5py.File(tmp_path / "a.h5", "w") as whole:
        layout, file["x"] = h5py.VirtualLayout((60,), "i2"), SAMPLES[0, 0]
        layout[:] = h5py.VirtualSource("part.h5", "x", (60,))
        whole.create_virtual_dataset("x", layout)
    assert np.array_equal(everything(opened(tmp_path / "a.h5"))[0], SAMPLES[0, 0])
    (tmp_path / "part.h5").unlink()
    with pytest.raises(gd.InputError, match=r"part\.h5, which is missing"):
        opened(tmp_path / "a.h5")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_what_netcdf_filled_in_is_missing(tmp_path, kind, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        file.createDimension("time")
        file.createVariable("x", dtype, ["time"])[10:30] = 0
    assert np.isnan(everything(opened(tmp_path / "a.nc"))[0]).tolist() == [True] * 10 + [False] * 20


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_gives_what_detect_gives_for_its_frame(tmp_path, suffix):
    frame, path = stations().to_pandas().round(3).drop(stations().time[700:750].values), tmp_path
    frame.index = frame.index.as_unit("us")
    getattr(frame, f"to_{suffix}")(path := tmp_path / f"a.{suffix}")
    pd.testing.assert_frame_equal(gd.scan(path, tmp_path / "out").events, gd.detect(frame))
    source = pickle.loads(
        sent := pickle.dumps(opened(path, channels="Cc", start="2024-03-01 01:00"))
    )
    assert len(sent) < 2000
    assert np.array_equal(everything(source)[0], frame["Cc"][60:])
    before = source.fingerprint()
    getattr(frame[1:], f"to_{suffix}")(path)
    assert source.fingerprint() != before


def test_text_with_a_channel_on_each_line(tmp_path):
    np.savetxt(tmp_path / "a.txt", SAMPLES[0])
    assert np.array_equal(everything(opened(tmp_path / "a.txt", axis=1)), SAMPLES[0])


@pytest.mark.parametrize("writer", ["npy", "NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, writer):
    path = tmp_path / "a.npy"
    if writer == "npy":
        np.save(path, SAMPLES)
    else:
        stations().to_netcdf(path, format=writer, engine="netcdf4")
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(gd.InputError, match=r"too small|truncated"):
        opened(path)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.array(["a"] * 20), "not numeric"),
        (np.array([{}] * 20), "not numeric"),
        (np.ones(20, complex), "complex"),
        (np.float64(1), "single value"),
        (np.ones(0), "0 samples"),
        (np.ones((0, 20)), "no channels"),
        (np.ones((500, 3)), "--axis 0"),
        (None, "no such file"),
    ],
)
def test_what_cannot_be_scanned_says_why(tmp_path, values, cause):
    if values is not None:
        np.save(tmp_path / "a.npy", values)
    with pytest.raises(gd.InputError, match=cause):
        gd.scan(tmp_path / "a.npy", tmp_path / "out")


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"TDSm\x0e\0\0\0\x69\x12\0\0", "TDMS.*npTDMS"),
        (b"000001D ANMO 00BHZIU\x07\xe8\0\x3d", "miniSEED.*obspy"),
        (b"000001Q ANMO   BHZIU\xe8\x07\x3d\0", "miniSEED"),
        (b"MS\x03\0", "miniSEED"),
        ("C 1 CLIENT".ljust(3200).encode("cp037") + bytes(24) + b"\0\x05", "SEG-Y.*segyio"),
        (b"C 1 CLIENT".ljust(3200) + bytes(24) + b"\0\x01", "SEG-Y"),
        (b"GRIB\0\0\0\x02", "GRIB.*cfgrib"),
        (b"MATLAB 5.0 MAT-file", "MATLAB.*v7.3"),
        (b"RIFF\x24\0\0\0WAVEfmt ", "sound"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, head, name):
    (tmp_path / "a.bin").write_bytes(head + SAMPLES.tobytes())
    with pytest.raises(gd.InputError, match=name):
        opened(tmp_path / "a.bin")


def test_a_vast_hdf5_array_that_was_never_written_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12,), "f4", chunks=(10**5,))
    with pytest.raises(gd.InputError, match="stores 0 of"):
        opened(tmp_path / "a.h5")


def test_an_absent_library_names_its_extra(tmp_path, monkeypatch):
    stations().to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(gd.InputError, match="'hdf5' extra"):
        opened(tmp_path / "a.nc")


@pytest.mark.filterwarnings("ignore:skipped column")
@pytest.mark.parametrize(
    ("name", "channels", "length", "last_time"),
    [
        ("das/gdr_1.h5", 10, 10_000, "2016-03-08 17:40:40.194Z"),
        ("das/xdas_netcdf.nc", 401, 300, "2023-01-01 00:00:05.98"),
        ("well_log/well_log.txt", 1, 4050, None),
    ],
)
def test_public_files_scan_directly(public_data, tmp_path, name, channels, length, last_time):
    run = gd.scan(public_data / name, tmp_path)
    assert (run.summary["channels"], run.summary["length"]) == (channels, length)
    found = rows_for(run.source(), [0], length - 1).iloc[0].get("time")
    assert found == (last_time and pd.Timestamp(last_time))


def test_the_public_parquet_file_keeps_its_time_zone(public_data, tmp_path):
    path = public_data / "solar" / "system_4_module_temperature.parquet"
    assert rows_for(gd.scan(path, tmp_path).source(), [0], 0)["time"][0].utcoffset().seconds


@pytest.mark.filterwarnings("ignore:skipped column")
@pytest.mark.parametrize("station", ["G001", "J188", "USUD"])
def test_the_earthquake_is_found_in_each_gnss_file(public_data, tmp_path, station):
    events = gd.scan(public_data / "gnss" / f"{station}neu9818.csv", tmp_path).events
    times = events.query("channel == 'lat' and order == 0")["time"]
    assert (times - pd.Timestamp("2011-03-11")).abs().min() <= pd.Timedelta(days=1)
