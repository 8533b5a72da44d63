"""Folders written by release 0.2.0, which every later release must open, resume and extend.

Never write the files in `format_2` again. `result` is a scan of the first `OLD` samples. In
`unfinished`, its extension to `NEW` samples had done channel 0, and had not begun channel 1.
"""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import gpu_detect as gd
from tests.archive.scans import TILE, watch_tasks

pytestmark = pytest.mark.filterwarnings("ignore:this scan was begun by version")

OLD, NEW = 2 * TILE, 2 * TILE + 5000
STEPS = [[0, 1000], [0, OLD + 1000], [1, TILE + 1000]]
WAS_AT, WRITTEN = "/data/signal.npy", 10**9


def write_input(path, length):
    samples = np.tile(np.arange(length) ** 2 % 65521 % 3, (2, 1)).astype("i1")
    for channel, index in STEPS:
        samples[channel, index:] += 50
    np.save(path, samples)
    os.utime(path, (WRITTEN, WRITTEN))
    return path


@pytest.mark.parametrize(("name", "channels"), [("result", {0, 1}), ("unfinished", {1})])
def test_only_what_is_left_is_scanned(tmp_path, monkeypatch, name, channels):
    out = shutil.copytree(Path(__file__).parent / "format_2" / name, tmp_path / name)
    path = write_input(tmp_path / "signal.npy", NEW)
    if name == "result":
        (out / "run.json").write_text(
            (out / "run.json").read_text().replace(WAS_AT, path.as_posix())
        )
    else:
        with closing(sqlite3.connect(out / "checkpoint.sqlite")) as database, database:
            database.execute("UPDATE header SET json = replace(json, ?, ?)", (WAS_AT, str(path)))
    tasks = watch_tasks(monkeypatch)
    run = gd.scan(path, out, min_size=10, orders=0)
    parts = [part for task in tasks for part in task.parts]
    assert {(n, p.first) for p in parts for n in range(2)[p.box[0]]} == {(n, 1) for n in channels}
    assert run.events[["channel", "index"]].values.tolist() == STEPS
