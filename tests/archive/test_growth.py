"""After its input grows, a scan gives the changes of a full one for the price of the new data."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gpu_detect as gd
from gpu_detect.archive import output, reader
from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.plan import Plan
from gpu_detect.archive.results import open_result
from gpu_detect.cli.main import main
from gpu_detect.sources.files.opener import Opener
from tests.archive.scans import contents, interrupt_after, watch_batches

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TILE, MARGIN = 2000, 500
OLD, NEW = 3 * TILE + 100, 4 * TILE + 500
STEPS = {"a": [500, TILE, 2 * TILE - 1, OLD - 3], "b": [2 * TILE, OLD, NEW - 200]}


@pytest.fixture(autouse=True)
def small_tiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpu_detect.detection.tiles.SHORTEST_TILE", TILE)
    monkeypatch.setattr("gpu_detect.detection.tiles.Grid.margin", MARGIN)
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 0)
    monkeypatch.setattr(reader, "WAITS", (0,) * len(reader.WAITS))


def record():
    values = np.random.default_rng(0).normal(size=(NEW, 2)).round(2)
    for channel, places in enumerate(STEPS.values()):
        for at in places:
            values[at:, channel] += 12
    times = pd.date_range("2024", periods=NEW, freq="min", unit="ns")
    return xr.DataArray(values, {"time": times, "site": list(STEPS)}, name="v")


WHOLE = record()


def scan(path="a.zarr", out="out", **options):
    return gd.scan(path, out, window=64, orders=0, **options)


def found(run):
    return {name: own["index"].tolist() for name, own in run.events.groupby("channel")}


def assert_whole(run):
    assert found(run) == STEPS
    assert (run.events["time"] == WHOLE.time.values[run.events["index"]]).all()


def to_zarr(part, is_new):
    first = {"encoding": {"v": {"chunks": (700, 1)}}, "zarr_format": 2}
    part.to_zarr("a.zarr", **first if is_new else {"append_dim": "time"})
    return "a.zarr"


def to_netcdf(part, is_new):
    if is_new:
        chunks = {"v": {"chunksizes": (700, 2)}}
        part.to_netcdf("a.nc", unlimited_dims=["time"], encoding=chunks)
        return "a.nc"
    with h5py.File("a.nc", "r+") as file:
        for name, values in ("v", part.values), ("time", np.arange(OLD, NEW)):
            file[name].resize(NEW, axis=0)
            file[name][OLD:] = values


def to_csv(part, is_new):
    os.makedirs("logs", exist_ok=True)
    part.to_pandas().to_csv("logs/a.csv", mode="a", header=is_new)
    return "logs/a.csv"


def to_parquet(part, is_new):
    (part if is_new else WHOLE).to_pandas().to_parquet("a.parquet")
    return "a.parquet"


def to_files(part, is_new):
    os.makedirs("in", exist_ok=True)
    for at in range(0, len(part), 1300):
        piece = part[at : at + 1300]
        piece.to_netcdf(f"in/{piece.time.to_index()[0]:%j%H%M}.nc")
    return "in"


def to_growing_file(part, is_new):
    return os.path.dirname(to_csv(part, is_new))


@pytest.mark.parametrize(
    "write", [to_zarr, to_netcdf, to_csv, to_parquet, to_files, to_growing_file]
)
def test_the_same_call_extends_the_result_from_the_last_tile(write, monkeypatch):
    path = write(WHOLE[:OLD], True)
    before = scan(path)
    write(WHOLE[OLD:], False)
    assert before.source().length == OLD
    batches = watch_batches(monkeypatch)
    run = scan(path)
    assert min(tile.read_start for _, tiles in batches for tile in tiles) == 2 * TILE - MARGIN
    assert run.summary["extended"] == {"length": OLD, "from": 2 * TILE}
    assert_whole(run)
    assert list(run.events.dtypes) == list(before.events.dtypes)


@pytest.mark.parametrize("write", [to_zarr, to_csv, to_files])
def test_changed_old_data_is_refused_even_with_new_data(write):
    path = write(WHOLE[:OLD], True)
    run, before = scan(path), contents(Path("out"))
    shutil.rmtree(top) if os.path.isdir(top := path.split("/")[0]) else os.remove(path)
    changed = WHOLE[:OLD].copy()
    changed[100, 0] += 1
    write(changed, True)
    write(WHOLE[OLD:], False)
    for call in (lambda: scan(path), run.source):
        with pytest.raises(gd.InputError, match="has changed"):
            call()
    assert contents(Path("out")) == before


def test_an_extension_can_be_killed_at_any_step(monkeypatch):
    old = found(scan(to_zarr(WHOLE[:OLD], True)))
    to_zarr(WHOLE[OLD:], False)
    monkeypatch.setattr("gpu_detect.archive.scan.make_plan", lambda *_: Plan((2,), (1,), 4, 2, 2))
    calls = []

    def dying(step):
        def call(*arguments):
            calls.append(step.__name__)
            if len(calls) == fatal:
                raise KeyboardInterrupt
            return step(*arguments)

        return call

    steps = [(Checkpoint, "_header_json"), (Checkpoint, "save"), (Checkpoint, "delete")]
    for owner, name in [*steps, (output, "draft_events"), (Path, "replace"), (os, "fsync")]:
        monkeypatch.setattr(owner, name, dying(getattr(owner, name)))
    for fatal in range(1, 99):
        calls.clear()
        out = shutil.copytree("out", f"out{fatal}")
        try:
            scan(out=out, workers=1)
            break
        except KeyboardInterrupt:
            if os.path.exists(f"{out}/run.json"):
                assert found(open_result(out)) in (old, STEPS)
        assert_whole(scan(out=out))
    assert calls.count("replace") == 3 and calls.count("save") > 1


def test_an_append_may_complete_the_last_time_of_a_long_table():
    rows = WHOLE[:600].to_series().reset_index().rename(columns={"site": "sensor"})
    rows[:799].to_csv("a.csv", index=False)
    scan("a.csv")
    rows.to_csv("a.csv", index=False)
    assert found(scan("a.csv")) == {"a": [500]}


@pytest.mark.parametrize("path", ["logs/a.csv", "logs"])
def test_an_append_may_end_a_line_or_bring_a_sensor_or_late_rows(path):
    rows = WHOLE[-600:].to_series().reset_index().rename(columns={"site": "sensor"})
    late, new = rows.iloc[[2, 3]], rows[rows["sensor"] == "b"][-300:].assign(sensor="A")
    text = rows.drop(late.index).to_csv(index=False)
    os.mkdir("logs")
    for more in text[:-3], text[-3:], *(r.to_csv(index=False, header=False) for r in (new, late)):
        with open("logs/a.csv", "a") as file:
            file.write(more)
        run = scan(path)
    assert found(run) == {"A": [400], "b": [400]}


def test_a_log_may_be_renamed_as_it_rotates():
    to_csv(WHOLE[:OLD], True)
    scan("logs")
    to_csv(WHOLE[OLD : OLD + 50], False)
    os.rename("logs/a.csv", "logs/old.csv")
    to_csv(WHOLE[OLD + 50 :], True)
    assert_whole(run := scan("logs"))
    assert run.summary["extended"]["from"] == 2 * TILE


def test_an_interrupted_scan_keeps_its_work_when_the_input_grows(monkeypatch):
    to_zarr(WHOLE[:OLD], True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("gpu_detect.archive.scan.make_plan", lambda *_: Plan((2,), (1,), 3, 1))
        interrupt_after(patch, 3)
        scan()
    to_zarr(WHOLE[OLD:], False)
    run = scan()
    assert run.summary["timings"]["samples_scanned"] < WHOLE.size
    assert_whole(run)


def test_a_damaged_chunk_stays_listed_and_does_not_stop_growth():
    to_zarr(WHOLE[:OLD], True)
    Path("a.zarr/v/0.1").write_bytes(b"damaged")
    missed = scan().summary["not_scanned"]
    to_zarr(WHOLE[OLD:], False)
    run = scan()
    assert run.summary["not_scanned"] == missed != []
    assert run.summary["timings"]["samples_scanned"] == TILE + 2 * (NEW - 2 * TILE)
    assert_whole(run)


def test_new_files_leave_the_old_ones_closed(monkeypatch):
    scan(to_files(WHOLE[:OLD], True))
    to_files(WHOLE[OLD:], False)
    read, stored = set(), Opener._stored
    monkeypatch.setattr(Opener, "_stored", lambda o, p, n: read.add(p.path) or stored(o, p, n))
    for path in sorted(Path("in").iterdir())[:2]:  # unreadable, but of the same size and time
        status = path.stat()
        path.write_bytes(bytes(status.st_size))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert_whole(run := scan("in"))
    assert (run.complete, len(read)) == (True, 5)


def test_a_late_file_is_scanned_with_all_that_follows_it():
    to_files(WHOLE, True)
    late = sorted(Path("in").iterdir())[3]
    late.rename("late")
    before = scan("in")
    os.rename("late", late)
    assert before.source().length == NEW - 1300
    assert_whole(run := scan("in"))
    assert run.summary["extended"]["from"] == TILE
    late.unlink()
    with pytest.raises(gd.InputError, match="has changed"):
        scan("in")


def test_a_list_may_grow_from_one_file_and_bring_channels_and_variables():
    WHOLE[:OLD].to_netcdf("1.nc")
    scan(["1.nc"])
    more = xr.concat([WHOLE[:, 1].assign_coords(site="new"), WHOLE], "site")
    xr.Dataset({"u": -more, "v": more}).isel(time=slice(OLD, None)).to_netcdf("2.nc")
    run, whole = scan(["1.nc", "2.nc"]), scan(["1.nc", "2.nc"], "whole")
    assert run.summary["extended"]["from"] == 2 * TILE
    labels = ["variable", "channel", "index", "time"]
    pd.testing.assert_frame_equal(run.events[labels], whole.events[labels])
    assert run.summary["not_scanned"] == []


def test_empty_channels_cycles_and_absent_chunks_are_told_as_by_a_full_scan(monkeypatch):
    values = np.random.default_rng(0).normal(size=(4, NEW))
    values[0, :TILE] += 20 * np.sin(np.arange(TILE) * np.pi / 25)
    values[1] = values[2, 600:] = values[3, 1500:4200] = np.nan
    options = {"chunks": (1, 300), "fill_value": np.nan, "compressors": None}
    array = zarr.create_array("a.zarr", data=values[:, :OLD], **options)
    scan()
    array.append(values[:, OLD:], axis=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, 0)
        scan()
    extended, whole = scan().summary, scan(out="whole").summary
    assert extended["absent_chunks"] == array.nchunks - array.nchunks_initialized == 29 + 27 + 9
    assert whole["cycles"] and whole["not_scanned"]
    for key in ("absent_chunks", "cycles", "notes", "not_scanned"):
        assert extended[key] == whole[key]


def test_the_command_says_so_and_the_report_draws_a_grown_input(capsys):
    line = ["scan", to_zarr(WHOLE[:OLD], True), "-o", "out", "--window", "64", "--orders", "0"]
    main(line)
    to_zarr(WHOLE[OLD:], False)
    assert (main(["report", "out"]), main(line), main(line)) == (0, 0, 0)
    printed, errors = capsys.readouterr()
    assert "no signals" not in errors
    assert "Extended a scan of 6,100 samples" in printed and "already done" in printed


@pytest.mark.parametrize("seam", [2 * TILE, OLD - 2])
def test_ranges_that_meet_report_each_step_once(seam):
    WHOLE.to_netcdf("a.nc")
    first, second = scan("a.nc", "first", stop=seam), scan("a.nc", "second", start=seam)
    assert first.events["index"].max() < seam <= second.events["index"].min()
    assert {
        name: found(first).get(name, []) + found(second).get(name, []) for name in STEPS
    } == STEPS
    assert (second.summary["length"], second.source().length) == (NEW - seam,) * 2


def test_a_range_is_not_told_of_its_margins_and_grows_unless_it_counts_from_the_end():
    part = WHOLE[:OLD].copy()
    part[1400:, 1] = np.nan
    to_zarr(part, True)
    Path("a.zarr/v/1.0").write_bytes(b"damaged")
    summary = scan(start=1400).summary
    assert [(e["channels"], e["start"]) for e in summary["not_scanned"]] == [(["b"], 1400)]
    assert (summary["complete"], summary["absent_chunks"]) == (True, 7)
    scan(out="recent", start=-500)
    to_zarr(WHOLE[OLD:], False)
    assert found(scan(start=1400)) == {"a": STEPS["a"][1:], "b": STEPS["b"][2:]}
    with pytest.raises(gd.InputError, match="another range"):
        scan(out="recent", start=-500)
