"""Folders written by release 0.1.0, which every later release must open and resume.

Never write the files in `format_1` again: a failure here means that users' folders would fail too.
The archive has steps of 50 at `STEPS`, and no data in channel 1. The unfinished scan had done
channels 0 and 1, could not read the second half of channel 2, and had not begun channel 3.
The scan in `range`, of samples 50 to 279, had done channels 0 and 2.
"""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_detect as gd
from gpu_detect.archive.plan import Plan
from gpu_detect.archive.results import open_result
from gpu_detect.detection.detector import Detector
from gpu_detect.report.page.writing import write_report
from gpu_detect.sources.arrays.coordinates import Coordinates
from tests.archive.scans import TILE, assert_same, interrupt_after, store, watch_tasks

STEPS = [[0, 100], [2, 100], [2, 300], [3, 250]]
WAS_AT, WRITTEN = "/data/archive.zarr", 10**9


@pytest.fixture
def stored(tmp_path):
    """A copy, with the input's place and file times as the scans recorded them."""
    folder = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "stored")
    archive, summary = folder / "archive.zarr", folder / "result/run.json"
    for path in archive.rglob("*"):
        os.utime(path, (WRITTEN, WRITTEN))
    summary.write_text(summary.read_text().replace(WAS_AT, archive.as_posix()))
    for checkpoint in folder.glob("*/checkpoint.sqlite"):
        with closing(sqlite3.connect(checkpoint)) as database, database:
            database.execute("UPDATE header SET json = replace(json, ?, ?)", (WAS_AT, str(archive)))
    return folder


def test_a_result_opens_with_its_input_and_gives_a_report(stored):
    run, warnings = open_result(stored / "result"), []
    assert run.events[["channel", "index"]].values.tolist() == STEPS
    assert (run.settings.false_alarms, run.source().length) == (0.001, 400)
    assert write_report(run.folder, warn=warnings.append).stat().st_size
    assert not warnings


def test_a_result_is_known_as_done(stored, monkeypatch):
    tasks = watch_tasks(monkeypatch)
    assert gd.scan(stored / "archive.zarr", stored / "result", false_alarms=0.001).complete
    assert not tasks


@pytest.mark.filterwarnings("ignore:this scan was begun by version")
def test_an_unfinished_scan_resumes(stored, monkeypatch):
    tasks = watch_tasks(monkeypatch)
    run = gd.scan(stored / "archive.zarr", stored / "unfinished", false_alarms=0.001)
    assert sorted(task.number for task in tasks) == [2, 3]
    assert run.events[["channel", "index"]].values.tolist() == STEPS
    assert_same(run.events[:1], open_result(stored / "result").events[:1])
    assert [(e["channels"], e["retry"]) for e in run.summary["not_scanned"]] == [([1], False)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("start", "resumed"), [(50, 2), (99, 0)])
def test_a_range_resumes_without_margins_and_another_in_its_place_has_them(stored, start, resumed):
    options = {"start": start, "stop": 280, "false_alarms": 0.001, "overwrite": True}
    run = gd.scan(stored / "archive.zarr", stored / "range", **options)
    assert run.summary["tasks"]["resumed"] == resumed
    assert run.events[["channel", "index"]].values.tolist() == [[0, 100], [2, 100], [3, 250]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_scan_keeps_its_time_axis_though_another_is_found_now(tmp_path, out, monkeypatch):
    """That release did not take JULD for the time."""
    path, days = tmp_path / "a.zarr", pd.date_range("2010", periods=200)
    values = np.random.default_rng(0).normal(size=(200, 50))
    xr.Dataset({"v": (("n", "depth"), values), "JULD": ("n", days)}).to_zarr(path, zarr_format=2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Coordinates, "beside", [])
        interrupt_after(patch, 1)
        patch.setattr("gpu_detect.archive.scan.make_plan", lambda *_: Plan((200,), (100,), 1, 1))
        gd.scan(path, out, variable="v")
    run = gd.scan(path, out, variable="v")
    assert (run.summary["tasks"]["resumed"], run.source().length) == (1, 50)
    assert "time would be along axis 0, in JULD" in run.summary["notes"][-1]
    assert gd.scan(path, out, variable="v").summary == run.summary
    assert gd.scan(path, out, variable="v", overwrite=True).summary["length"] == 200


def test_a_newer_read_option_makes_another_scan_unless_it_has_its_default(stored):
    arguments = stored / "archive.zarr", stored / "result"
    assert (
        gd.scan(*arguments, false_alarms=0.001, absent_chunks="missing").summary["version"]
        == "0.1.0"
    )
    with pytest.raises(gd.InputError, match='absent_chunks was "missing"'):
        gd.scan(*arguments, false_alarms=0.001, absent_chunks="fill")


@pytest.mark.filterwarnings("ignore:this scan was begun by version")
@pytest.mark.parametrize(("step", "earlier_saw"), [(-12, None), (12, -8), (-12, -25)])
def test_a_step_where_two_detectors_meet_is_reported_once(
    tmp_path, out, monkeypatch, step, earlier_saw
):
    """The first tile is done as by release 0.1, which missed the step or placed it elsewhere."""
    samples = np.random.default_rng(0).normal(size=2 * TILE).astype("f4")
    for index in (1000, TILE + step, TILE + 60):
        samples[index:] += 30
    path, scan_tiles = store(tmp_path / "a.zarr", samples, (TILE // 8,)), Detector.scan_tiles

    def earlier(detector, samples, tiles, ticks):
        result = scan_tiles(detector, samples, tiles, ticks)
        if tiles[0].number:
            raise KeyboardInterrupt
        events = np.repeat(result.events[result.events["index"] == 1000], 1 + bool(earlier_saw))
        for column in ("index", "index_low", "index_high"):
            events[column][1:] = TILE + (earlier_saw or 0)
        return result._replace(events=events)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("gpu_detect.archive.resume.__version__", "0.1.0")
        patch.setattr(Detector, "scan_tiles", earlier)
        patch.setattr("gpu_detect.archive.scan.make_plan", lambda *_: Plan((), (), 2, 1))
        patch.setattr("gpu_detect.archive.threads.WAVE", 1)
        gd.scan(path, out, workers=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, 0)
        gd.scan(path, out)
    run = gd.scan(path, out)
    assert run.summary["tasks"]["resumed"] == 1
    assert run.events["index"].tolist() == [1000, TILE + (earlier_saw or step), TILE + 60]
