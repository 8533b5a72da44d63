"""Zarr stores are read as zarr-python reads them, except that unwritten chunks are gaps."""

import json
import pickle
import shutil
import sys
import tracemalloc

import numcodecs
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr import codecs
from zarr.codecs import ShardingCodec

import gpu_detect as gd
from gpu_detect.sources.location import Location
from gpu_detect.sources.zarr.group import open_zarr
from gpu_detect.sources.zarr.stores import Folder
from tests.sources.reading import everything, opened, rows_for

SAMPLES = np.random.default_rng(0).integers(1, 900, (5, 130))
LAYOUTS = {
    "zstd": {},
    "raw": {"compressors": None},
    "blosc": {"compressors": codecs.BloscCodec(cname="lz4")},
    "gzip and checksum": {"compressors": [codecs.GzipCodec(), codecs.Crc32cCodec()]},
    "big-endian": {"serializer": codecs.BytesCodec(endian="big")},
    "transposed": {"filters": codecs.TransposeCodec(order=(1, 0))},
    "dotted keys": {"chunk_key_encoding": {"name": "v2", "separator": "."}},
    "sharded": {"shards": (4, 100)},
    "index first": {"shards": {"shape": (4, 100), "index_location": "start"}},
    "through zarr-python": {"compressors": {"name": "numcodecs.lzma", "configuration": {}}},
    "v2": {"zarr_format": 2},
    "v2 nested": {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    "v2 Fortran": {"zarr_format": 2, "order": "F", "compressors": numcodecs.Blosc()},
    "v2 filtered": {"zarr_format": 2, "filters": numcodecs.Delta("<i2")},
}


@pytest.mark.parametrize(
    ("layout", "zipped"),
    [*((name, False) for name in LAYOUTS), *((name, True) for name in ("raw", "sharded", "v2"))],
)
def test_every_layout_gives_its_samples_in_the_stored_type(path, layout, zipped):
    zarr.create_array(path, data=SAMPLES.astype("i2"), chunks=(2, 50), **LAYOUTS[layout])
    source = opened(shutil.make_archive(path, "zip", path.parent, path.name) if zipped else path)
    assert (source.chunks, source.notes, everything(source).dtype) == ((2, 50), [], "i2")
    assert np.array_equal(everything(source), SAMPLES)
    assert np.array_equal(source.read((slice(2, 4),), 50, 100), SAMPLES[2:4, 50:100])
    assert np.array_equal(source.read((slice(1, 4),), 49, 101), SAMPLES[1:4, 49:101])


@pytest.mark.parametrize("shards", [None, (4, 100)])
def test_a_group_in_zarrs_own_zip_store(tmp_path, shards):
    with zarr.storage.ZipStore(tmp_path / "a.zip", mode="w") as store:
        zarr.create_array(store, name="site/x", data=SAMPLES, chunks=(2, 50), shards=shards)
    assert np.array_equal(everything(opened(tmp_path / "a.zip")), SAMPLES)


@settings(max_examples=10)
@given(st.data())
def test_any_selection_of_any_chunking_reads_and_labels_the_right_samples(tmp_path_factory, data):
    path, values = tmp_path_factory.mktemp("any"), np.arange(1, 4 * 5 * 6 + 1).reshape(4, 5, 6)
    chunks = [data.draw(st.integers(2, 7)) for _ in range(3)]
    zarr.create_array(path, data=values, chunks=chunks, dimension_names="abc")
    axis = data.draw(st.integers(0, 2))
    moved, names = np.moveaxis(values, axis, -1), [name for name in "abc" if name != "abc"[axis]]
    picks = [sorted(data.draw(st.sets(st.integers(0, n - 1), min_size=1))) for n in moved.shape[:2]]
    channels = [f"{name}={n}" for name, pick in zip(names, picks, strict=True) for n in pick]
    source = opened(path, axis, channels=channels, start=1, stop=-1)
    expected = moved[np.ix_(*picks)][..., 1:-1].reshape(-1, source.length)
    assert np.array_equal(everything(pickle.loads(pickle.dumps(source))), expected)

    numbers = np.arange(len(expected))
    table = rows_for(source, numbers, 1)
    assert np.array_equal(moved[table[names[0]], table[names[1]], table["index"]], expected[:, 1])
    assert np.array_equal(source.channel_numbers(table), numbers)
    assert source.channel_names(numbers) == table["channel"].tolist()


@pytest.mark.parametrize("layout", ["zstd", "sharded", "v2", "through zarr-python"])
def test_zeros_are_readings_and_unwritten_chunks_are_gaps(path, layout):
    expected = SAMPLES.astype("f4")
    expected[:, ::7], expected[:2, 50:100], expected[4:] = 0, np.nan, np.nan
    stored = np.nan_to_num(expected).astype("i2")
    zarr.create_array(path, data=stored, chunks=(2, 50), fill_value=0, **LAYOUTS[layout])
    source = opened(path)
    assert np.array_equal(everything(source), expected, equal_nan=True)
    assert np.array_equal(everything(opened(path, absent_chunks="fill")), stored)


@pytest.mark.filterwarnings("ignore:Combining a `sharding_indexed`")
@pytest.mark.parametrize(
    ("layout", "fill"),
    [
        ({"chunks": (2, 10), "shards": (4, 40)}, 7),
        (
            {
                "chunks": (4, 20),
                "shards": (4, 40),
                "serializer": ShardingCodec(chunk_shape=(2, 10)),
            },
            7,
        ),
        (
            {
                "chunks": (4, 40),
                "filters": codecs.TransposeCodec(order=(1, 0)),
                "serializer": ShardingCodec(chunk_shape=(2, 2)),
            },
            0,
        ),
    ],
    ids=["plain", "nested", "wrapped"],
)
def test_absent_chunks_are_found_inside_any_shard(path, layout, fill):
    stored = SAMPLES[:4, :80] + 10.0
    stored[2:, 50:60] = stored[0, 5] = fill
    zarr.create_array(path, data=stored, fill_value=fill, **layout)
    assert np.array_equal(everything(opened(path, absent_chunks="fill")), stored)
    stored[2:, 50:60] = np.nan
    assert np.array_equal(everything(opened(path, start=3)), stored[:, 3:], equal_nan=True)


def test_an_unwritten_chunk_is_not_two_steps(path, tmp_path):
    array = zarr.create_array(path, shape=3000, chunks=500, dtype="f4")
    noise = np.random.default_rng(0).normal(50, 1, 3000)
    array[:1000], array[1500:] = noise[:1000], noise[1500:]
    assert len(gd.detect(array[:])) == 2
    with pytest.warns(UserWarning, match="written"):
        assert gd.scan(path, tmp_path / "out").events.empty


@pytest.mark.parametrize(("fill", "is_missing"), [(-9999, True), (7, False)])
def test_only_a_large_fill_value_marks_missing_samples(path, fill, is_missing):
    zarr.create_array(path, data=np.r_[fill, 1:30], fill_value=fill)
    assert np.isnan(everything(opened(path))[0, 0]) == is_missing
    assert np.isnan(everything(opened(path, missing="7,-9999"))[0, 0])


@pytest.mark.parametrize("layout", ["zstd", "raw", "blosc", "sharded"])
def test_a_damaged_chunk_is_an_error_and_never_data(tmp_path, path, layout):
    options = LAYOUTS[layout] | ({"shards": (1, 100)} if layout == "sharded" else {})
    zarr.create_array(path, data=SAMPLES[:1, :100], chunks=(1, 50), **options)
    zarr.create_array(tmp_path / "b", data=SAMPLES[:1, :100], chunks=(1, 25), **options)
    chunk, of_another_size = path / "c/0/0", (tmp_path / "b/c/0/0").read_bytes()
    for damaged in chunk.read_bytes()[:-9], b"", of_another_size:
        chunk.write_bytes(damaged)
        with pytest.raises((ValueError, RuntimeError)):
            opened(path).read((slice(0, 1),), 0, 50)


@pytest.mark.parametrize("length", [30_000, 700_000])
def test_a_large_chunk_is_decoded_in_place_only_if_it_fills_the_place(tmp_path, path, length):
    values = np.arange(2 * length, dtype="f4")
    zarr.create_array(path, data=values, chunks=(length,))
    zarr.create_array(tmp_path / "b", data=values, chunks=(length - 1,))
    assert np.array_equal(everything(opened(path))[0], values)
    shutil.copy(tmp_path / "b/c/0", path / "c/0")
    with pytest.raises(ValueError):
        everything(opened(path))


def test_a_store_that_has_gone_is_not_a_gap(path):
    zarr.create_array(path, data=SAMPLES)
    source = opened(path)
    shutil.rmtree(path)
    with pytest.raises(FileNotFoundError):
        everything(source)


def test_each_public_store_is_read_as_zarr_python_reads_it(public_data):
    documents = [*public_data.rglob(".zarray"), *public_data.rglob("zarr.json")]
    assert len(documents) > 25
    for place in {document.parent for document in documents}:
        expected = zarr.open(place, mode="r")
        if isinstance(expected, zarr.Group):
            continue
        group, name = open_zarr(Location.parse(place))
        assert np.array_equal(
            group.get(name).read_all(), expected[...], equal_nan=expected.dtype.kind in "fc"
        ), place


@pytest.mark.filterwarnings("ignore:nothing says which axis")
@pytest.mark.parametrize(
    ("store", "options", "refusal"),
    [
        ("zarr_java/sharding_index_location/start", {}, None),
        ("zarrs/sharded_array_write_read.zarr", {}, "8 samples"),
        ("zarrs/v2/array_blosc_F.zarr", {}, "10 samples"),
        ("oceantide/oceantide.zarr", {}, "dep .*h_imag .*--variable"),
        ("oceantide/oceantide.zarr", {"variable": "h_real"}, None),
        ("oceantide/dataset.zarr", {"variable": "h"}, "complex"),
    ],
)
def test_public_stores_scan_or_say_why_not(public_data, tmp_path, store, options, refusal):
    if refusal:
        with pytest.raises(gd.InputError, match=refusal):
            gd.scan(public_data / "zarr" / store, tmp_path, **options)
    else:
        assert gd.scan(public_data / "zarr" / store, tmp_path, **options).complete


def test_a_100_tb_store_opens_in_little_memory_with_exact_indices(path, monkeypatch):
    monkeypatch.setattr("gpu_detect.sources.zarr.stores.Store.most_stamps", 1000)  # slow to trace
    group, length = zarr.create_group(path), 5 * 10**9
    names = {"dimension_names": ["sensor", "time"]}
    array = group.create_array("x", shape=(5000, length), chunks=(1, 10**5), dtype="f4", **names)
    times = group.create_array(
        "time", shape=length, chunks=10**5, dtype="i8", dimension_names=["time"]
    )
    times.attrs["units"] = "seconds since 1970-01-01"
    array[4999, -1], times[-1] = 3, length
    tracemalloc.start()
    try:
        source = opened(path)
        source.fingerprint()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 30e6 and len(pickle.dumps(source)) < 3000
    assert source.read((slice(4999, 5000),), length - 2, length).tolist() == [[0, 3]]
    (row,) = rows_for(source, [4999], length - 1).to_dict("records")
    assert (row["index"], row["time"].timestamp()) == (length - 1, length)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"shape": [10**30, 10**30]}, "at most"),
        ({"shape": [-5, 130]}, "damaged"),
        ({"chunks": [2]}, "damaged"),
        ({"dtype": "nonsense"}, "damaged"),
        ({"dtype": "<U3"}, "not numeric"),
        ({"compressor": {"id": "unheard-of"}}, "'unheard-of' is not installed"),
        ({"filters": [{"id": "pickle"}]}, "can run any code"),
    ],
)
def test_bad_metadata_is_refused(path, changes, cause):
    zarr.create_array(path, data=SAMPLES, zarr_format=2)
    (path / ".zarray").write_text(json.dumps(json.loads((path / ".zarray").read_text()) | changes))
    with pytest.raises(gd.InputError, match=cause):
        opened(path)


@pytest.mark.parametrize("node", ["zarr.json", "level/zarr.json"])
def test_an_unknown_field_is_refused_unless_it_may_be_passed_over(path, node, save_stations):
    save_stations(consolidated=False)
    metadata = json.loads((path / node).read_text())
    for field in ({"must_understand": True}, {}, 7):
        (path / node).write_text(json.dumps(metadata | {"shift": field}))
        with pytest.raises(gd.InputError, match="unknown field 'shift'"):
            opened(path)
    (path / node).write_text(json.dumps(metadata | {"shift": {"must_understand": False}}))
    assert opened(path).length == 1000


@pytest.mark.parametrize("depth", [500, 50_000])
def test_deeply_nested_metadata_is_refused(path, depth):
    zarr.create_array(path, data=SAMPLES, zarr_format=2)
    (path / ".zattrs").write_text('{"a": ' + "[" * depth + "]" * depth + "}")
    with pytest.raises(gd.InputError, match="nested"):
        opened(path)


@pytest.mark.parametrize("zipped", [False, True])
def test_a_vast_array_with_next_to_nothing_stored_is_not_scanned_unasked(path, zipped):
    def place():
        return shutil.make_archive(path, "zip", path) if zipped else path

    array = zarr.create_array(path, shape=10**12, chunks=(100,), dtype="f4")
    with pytest.raises(gd.InputError, match="stores 0 of its 10,000,000,000 chunks"):
        opened(place())
    array[:100] = 3
    with pytest.raises(gd.InputError, match=r"stores 1 of .*--stop"):
        opened(place())
    assert everything(opened(place(), stop=20)).tolist() == [[3] * 20]


def test_opening_looks_for_codes_in_few_chunks_however_small_they_are(path, monkeypatch):
    zarr.create_array(path, shape=2 * 10**6, chunks=(100,), dtype="f4")
    asked, get = [], Folder.get
    monkeypatch.setattr(Folder, "get", lambda *given: asked.append(given) or get(*given))
    opened(path)
    assert 0 < sum(key.startswith("c/") for _, key in asked) < 300


def test_the_fingerprint_follows_samples_times_and_attributes(path, save_stations):
    save_stations(encoding={"level": {"chunks": (100, 1)}})
    group, seen = zarr.open_group(path, use_consolidated=False), [opened(path).fingerprint()]
    assert opened(path).fingerprint() == seen[0]
    around = opened(path).fingerprint([((slice(1, 2),), 500, 600)])
    group["level"][550, 1] = 0
    assert opened(path).fingerprint([((slice(1, 2),), 500, 600)]) == around
    seen.append(opened(path).fingerprint())
    group["time"][-1] += 1
    seen.append(opened(path).fingerprint())
    group["level"].attrs["scale_factor"] = 2
    assert len({*seen, opened(path).fingerprint()}) == 4


def test_a_usual_store_needs_neither_zarr_python_nor_xarray(path, monkeypatch, save_stations):
    save_stations()
    for module in ("zarr", "xarray", "h5py"):
        monkeypatch.setitem(sys.modules, module, None)
    source = opened(path)
    assert len(everything(source)) == len(rows_for(source, [0, 1, 2], 5)) == 3
