"""Folders written by release 0.1.0, which every later release must open and resume.

Never write the files in `format_1` again: a failure here means that users' folders would fail too.
The archive has steps of 50 at `STEPS`, and no data in channel 1. The unfinished scan had done
channels 0 and 1, could not read the second half of channel 2, and had not begun channel 3.
"""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import gpu_detect as gd
from gpu_detect.archive.results import open_result
from gpu_detect.report.page import write_report
from tests.archive.scans import assert_same, watch_tasks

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
    with closing(sqlite3.connect(folder / "unfinished/checkpoint.sqlite")) as database, database:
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
