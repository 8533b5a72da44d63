"""A scan finds what `detect` finds, however the samples are stored and scheduled."""

import inspect
import json
import tracemalloc
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.archive import strip
from gpu_detect.archive.results import open_result
from gpu_detect.archive.scan import OPTIONS
from gpu_detect.detection.detector import Detector
from tests.archive.scans import TILE, assert_same, stepped, store, watch_batches


@pytest.mark.parametrize(
    ("chunks", "options", "time_first"),
    [
        ((4, 70_001), {"workers": 3}, True),
        ((6, 4000), {"workers": 2}, True),  # shorter than the widest window
        ((6, 10**6), {"workers": 8}, False),
        ((2, 50_000), {"memory": "80MB"}, True),
    ],
)
def test_events_equal_those_in_memory(tmp_path, samples, expected, chunks, options, time_first):
    if time_first:
        samples, chunks, options = samples.T, chunks[::-1], options | {"axis": 0}
    version = 2 if time_first else 3
    path = store(tmp_path / "a.zarr", samples, chunks, zarr_format=version, compressors=None)
    assert_same(gd.scan(path, tmp_path / "out", **options).events, expected)


@settings(max_examples=6)
@given(
    shape=st.lists(st.integers(1, 4), max_size=2),
    chunks=st.tuples(st.integers(1, 5), st.integers(1, 5), st.integers(40, 700)),
    axis=st.integers(0, 2),
    workers=st.integers(1, 4),
)
def test_any_shape_chunking_and_axis(tmp_path_factory, shape, chunks, axis, workers):
    folder, axis = tmp_path_factory.mktemp("any"), axis % (len(shape) + 1)
    samples = stepped(int(np.prod(shape)), 600).reshape(*shape, 600)
    samples, sides = np.moveaxis(samples, -1, axis), list(chunks[: len(shape)])
    path = store(folder / "a.zarr", samples, (*sides[:axis], chunks[-1], *sides[axis:]))
    run = gd.scan(path, folder / "out", axis=axis, workers=workers)
    assert_same(run.events, gd.detect(samples, axis=axis))


def test_a_large_batch_takes_a_whole_channel_and_a_small_one_copies_little(
    tmp_path, samples, expected, monkeypatch
):
    path, batches = store(tmp_path / "a.zarr", samples[0], (50_000,)), watch_batches(monkeypatch)
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 10**12)  # one task
    monkeypatch.setattr(strip, "SLAB_SAMPLES", 550_000)
    for batch, calls in [(10**8, [(3, False)]), (10**6, [(2, True), (1, False)])]:
        monkeypatch.setattr(Detector, "batch_samples", lambda *_, n=batch: n)
        batches.clear()
        run = gd.scan(path, tmp_path / str(batch), workers=1)
        assert_same(run.events, expected[expected["channel"] == 0])
        assert [(len(tiles), x.base is not None) for x, tiles in batches] == calls


@pytest.mark.filterwarnings("ignore:the sampling is uneven")
@pytest.mark.parametrize(("tasks", "sampling"), [("one", "one hole"), ("many", "uneven")])
def test_times_give_the_events_in_memory_however_tiles_are_batched(
    tmp_path, samples, monkeypatch, tasks, sampling
):
    steps = np.full(samples.shape[1], 1000)
    steps[TILE + 50_000] = 10**7
    if sampling == "uneven":
        steps[2 * TILE :] = 700
    times = steps.cumsum().astype("M8[ms]").astype("M8[ns]")
    signal = xr.DataArray(samples[0] + steps.cumsum() * 1e-4, {"time": times}, name="x")
    signal.to_zarr(tmp_path / "a.zarr", consolidated=False)
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 10**12 * (tasks == "one"))
    run = gd.scan(tmp_path / "a.zarr", tmp_path / "out", workers=1 + 2 * (tasks == "many"))
    assert (run.summary["tasks"]["total"] == 1) == (tasks == "one")
    assert_same(run.events, gd.detect(signal))
    steps_only = gd.detect(samples[0], orders=0)
    assert run.events.query("order == 0")["index"].tolist() == steps_only["index"].tolist()


def test_each_back_end_scans_and_is_named(tmp_path, out, backend):
    samples = stepped(2, 10_000)
    run = gd.scan(store(tmp_path / "a.zarr", samples, (1, 3000)), out, backend=backend)
    assert_same(run.events, gd.detect(samples, backend=backend))
    assert run.summary["backends"] == [backend]


def test_settings_reach_the_detector(tmp_path, out):
    np.save(archive := tmp_path / "a.npy", samples := stepped(2, 20_000))
    chosen = {"method": "paper", "window": 256, "trend": 0, "orders": [0]}
    assert_same(gd.scan(archive, out, **chosen).events, gd.detect(samples, **chosen))


def test_a_change_on_a_seam_is_reported_once(archive, out):
    events = gd.scan(archive, out, workers=8).events
    for seam in (TILE, 2 * TILE):
        near = events[(events["index"] - seam).abs() < 500]
        assert near["channel"].tolist() == list(range(6))
        assert (near["index"] - seam).tolist() == [-1, 0, 1] * 2


@pytest.mark.parametrize("disk", [0, 10**12])
def test_wide_time_first_chunks_keep_to_the_memory_limit(tmp_path, out, monkeypatch, disk):
    """With room on disk the slabs wait there. Without it, chunks are decoded again."""
    samples = np.tile(stepped(4, 40_000), (100, 1))
    path = store(tmp_path / "a.zarr", samples.T, (500, 400), compressors=None, zarr_format=2)
    four, layouts, lay_out = gd.detect(samples[:4]), [], strip.lay_out
    expected = four.take(np.tile(four.index, 100)).reset_index(drop=True)
    expected["channel"] += 4 * (expected.index.to_numpy() // len(four))
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 10**12)  # one task
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": disk}))
    monkeypatch.setattr(strip, "lay_out", lambda *a: layouts.append(lay_out(*a)) or layouts[-1])
    tracemalloc.start()
    try:
        run = gd.scan(path, out, axis=0, workers=1, memory="160MB")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert_same(run.events, expected)
    assert [layout.on_disk for layout in layouts] == [disk > 0]
    assert peak < samples.nbytes * 0.75


def test_indices_beyond_32_bits_are_exact(tmp_path, out):
    start, samples = 2**33 + 5, stepped(1, 50_000)[0]
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=start + 10**6, chunks=1 << 16, dtype="f4", fill_value=np.nan
    )
    array[start : start + len(samples)] = samples
    run = gd.scan(tmp_path / "a.zarr", out, start=start, stop=start + len(samples))
    assert run.events["index"].tolist() == (gd.detect(samples)["index"] + start).tolist() != []


def test_a_quiet_archive_keeps_the_columns_and_types(tmp_path, out, expected):
    run = gd.scan(store(tmp_path / "a.zarr", np.ones((2, 1000)), (1, 300)), out)
    pd.testing.assert_frame_equal(pd.read_parquet(out / "events.parquet"), expected[:0])
    assert (run.summary["events"], run.complete) == (0, True)


@pytest.mark.filterwarnings("ignore:.* never written")
@settings(max_examples=8)
@given(
    chunks=st.tuples(st.integers(1, 3), st.sampled_from([70_000, TILE // 2, TILE + 5])),
    channels=st.sampled_from([[0, 1, 2], [1, 2], [0, 2]]),
    start=st.sampled_from([0, 70_001, TILE // 2]),
    workers=st.integers(1, 8),
)
def test_each_absent_chunk_in_the_selection_is_counted_once(
    tmp_path_factory, chunks, channels, start, workers
):
    folder, length = tmp_path_factory.mktemp("absent"), 2 * TILE
    zarr.create_array(folder / "a.zarr", shape=(3, length), chunks=chunks, dtype="f4")
    run = gd.scan(
        folder / "a.zarr", folder / "out", channels=channels, start=start, workers=workers
    )
    across = len({channel // chunks[0] for channel in channels})
    along = (length - 1) // chunks[1] - start // chunks[1] + 1
    assert run.summary["absent_chunks"] == across * along


@pytest.mark.parametrize(("reading", "told"), [(None, "as gaps.*fill"), ("fill", "fill.*missing")])
def test_the_note_on_absent_chunks_says_how_they_were_read(tmp_path, out, reading, told):
    samples = stepped(1, 2000)[0] + 100
    samples[1200:1600] = 0
    zarr.create_array(tmp_path / "a.zarr", data=samples, chunks=(100,), shards=(2000,))
    with pytest.warns(UserWarning, match=f"4 chunks were never written.*{told}"):
        events = gd.scan(tmp_path / "a.zarr", out, absent_chunks=reading).events
    assert ({1200, 1600} <= set(events["index"])) == bool(reading)


def test_the_keywords_are_the_declared_options():
    keywords = inspect.signature(gd.scan).parameters.values()
    declared = {field.name: field.default for group in OPTIONS for field in fields(group)}
    shown = {k.name: k.default for k in keywords if k.kind is k.KEYWORD_ONLY}
    assert shown == declared | {"client": None}
    with pytest.raises(gd.InputError, match="did you mean 'window'"):
        gd.scan("a.zarr", "out", windw=64)


@pytest.mark.filterwarnings("ignore:.* never written")
def test_channels_without_data_are_listed(tmp_path, out, samples):
    samples = samples[:4].copy()
    samples[0, 14:] = samples[2] = samples[3, : 2 * TILE] = np.nan
    run = gd.scan(store(tmp_path / "a.zarr", samples, (1, TILE)), out, workers=8)
    (entry,) = run.summary["not_scanned"]
    assert (entry["channels"], entry["retry"], run.complete) == ([0, 2], False, True)
    assert set(run.events["channel"]) == {1, 3}


def test_the_folder_holds_the_table_and_a_summary_that_reopens_the_input(archive, out, samples):
    run = gd.scan(archive, out, false_alarms=0.1)
    assert sorted(path.name for path in out.glob("[!.]*")) == ["events.parquet", "run.json"]
    summary = json.loads((out / "run.json").read_text())
    assert summary == run.summary
    assert (summary["channels"], summary["length"]) == samples.shape
    assert summary["events"] == sum(summary["events_by_order"].values()) == len(run.events)
    assert summary["timings"]["samples_scanned"] == samples.size
    reopened = open_result(out)
    assert reopened.settings.false_alarms == 0.1
    assert np.array_equal(reopened.source().read((slice(2, 3),), 5, 50), samples[2:3, 5:50])


def test_the_well_log(public_data, tmp_path, out):
    readings = np.loadtxt(public_data / "well_log" / "well_log.txt")
    events = gd.scan(store(tmp_path / "a.zarr", readings, (500,)), out).events
    assert_same(events, gd.detect(readings))
    for mark in (1074, 1686, 2592):  # on which the data set's annotators agree
        assert (events["index"] - mark).abs().min() <= 30
