"""Interruptions, full disks and unreadable chunks cost time, and never change the result."""

import itertools
import os
import signal
import sys

import numpy as np
import pytest
import zarr

import gpu_detect as gd
from gpu_detect.archive import reader
from gpu_detect.archive.results import open_result
from gpu_detect.archive.scan import Scan
from tests.archive.scans import (
    PATIENCE,
    TILE,
    assert_same,
    interrupt_after,
    stepped,
    store,
    wait_until,
    watch_tasks,
)

pytestmark = pytest.mark.filterwarnings("ignore:some parts were not scanned")

# The command, but pausing for good once three tasks are saved, so that a signal always lands.
STALLING = """
import os, sys
os.dup2(os.open(errors, os.O_WRONLY | os.O_CREAT), 2)
from gpu_detect.archive import plan
from gpu_detect.archive.task import Job
from gpu_detect.cli.main import main
plan.TASK_COST = 0
run, calls = Job.run, []
def stalling(job, task, budget, stop):
    calls.append(task)
    if len(calls) > 3:
        stalled.touch()
        stop.wait()
    return run(job, task, budget, stop)
Job.run = stalling
sys.exit(main(arguments))
"""


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(reader, "WAITS", (0,) * len(reader.WAITS))


def disturb_reads(monkeypatch, archive, disturb):
    kind = type(Scan(archive, None, {}).source)
    read = kind.read
    monkeypatch.setattr(kind, "read", lambda self, *where: disturb() or read(self, *where))


def test_a_resumed_scan_does_only_the_rest_whatever_its_workers_and_memory(
    archive, out, expected, monkeypatch
):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        saved = interrupt_after(patch, 2)
        gd.scan(archive, out, workers=4)
    with pytest.raises(gd.InputError, match="unfinished"):
        open_result(out)
    tasks = watch_tasks(monkeypatch)
    run = gd.scan(archive, out, workers=1, memory="80MB")
    assert sorted([*saved, *(t.number for t in tasks)]) == [*range(run.summary["tasks"]["total"])]
    assert_same(run.events, expected)


@pytest.mark.parametrize(("sent", "status"), [("SIGKILL", -9), ("SIGTERM", 130)])
def test_a_scan_resumes_after_a_real_signal(archive, out, expected, tmp_path, forks, sent, status):
    stalled, errors = tmp_path / "stalled", tmp_path / "errors"
    arguments = ["scan", str(archive), "-o", str(out), "--workers", "1"]
    given = {"stalled": stalled, "errors": errors, "arguments": arguments}
    (scan := forks.Process(target=exec, args=(STALLING, given))).start()
    try:
        wait_until(lambda: stalled.exists() or not scan.is_alive())
        with pytest.raises(gd.InputError, match="another scan is writing"):
            gd.scan(archive, out)
        os.kill(scan.pid, signal.Signals[sent])
        scan.join(PATIENCE)
    finally:
        scan.kill()
    assert (scan.exitcode, "Traceback" in errors.read_text()) == (status, False)
    run = gd.scan(archive, out)
    assert run.summary["tasks"]["resumed"] == 3
    assert_same(run.events, expected)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("room", [0, 70_000])
def test_a_scan_resumes_after_the_disk_fills(archive, out, expected, room):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        with pytest.raises(OSError, match="cannot save"):
            gd.scan(archive, out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_same(gd.scan(archive, out).events, expected)


@pytest.mark.filterwarnings("error:a cycle")
def test_cycles_are_named_the_same_after_an_interruption(tmp_path, out, monkeypatch):
    samples = stepped(4, 20_000)
    samples += 20 * np.sin(2 * np.pi * np.arange(20_000) / np.array([[50], [50], [50], [130]]))
    path, notes = store(tmp_path / "a.zarr", samples, (1, 5000)), gd.detect(samples).attrs["notes"]
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, 2)
        gd.scan(path, out, workers=4)
    run = gd.scan(path, out)
    assert run.summary["tasks"]["resumed"] == 2
    assert run.summary["notes"] == notes
    assert run.summary["cycles"] == pytest.approx([50, 130], rel=1e-3)


def test_a_failure_while_writing_the_table_repeats_no_task(archive, out, expected, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("pyarrow.parquet.ParquetWriter.write_table", full)
        gd.scan(archive, out)
    assert not (out / "events.parquet").exists()
    tasks = watch_tasks(monkeypatch)
    assert_same(gd.scan(archive, out).events, expected)
    assert not tasks


def test_transient_read_errors_are_retried(archive, out, expected, monkeypatch):
    calls = itertools.count()

    def flaky():
        if next(calls) % 4:
            raise ConnectionResetError

    disturb_reads(monkeypatch, archive, flaky)
    run = gd.scan(archive, out, workers=1)
    assert run.complete
    assert_same(run.events, expected)


def test_a_corrupt_chunk_costs_only_itself_and_a_rerun_tries_just_that_part(
    archive, out, samples, expected, monkeypatch
):
    chunk = archive / "c" / "4" / "2"  # under a seam
    intact = chunk.read_bytes()
    chunk.write_bytes(intact[:-9] + b"damaged!!")
    with pytest.warns(UserWarning, match="channel 4, samples 200000 to 299999: unreadable"):
        run = gd.scan(archive, out, workers=16)
    (entry,) = run.summary["not_scanned"]
    assert (entry["channels"], entry["start"], entry["stop"]) == ([4], 200_000, 300_000)
    around = samples.copy()
    around[4, 200_000:300_000] = np.nan
    assert_same(run.events, gd.detect(around))

    tasks = watch_tasks(monkeypatch)
    again = gd.scan(archive, out)
    assert (again.complete, again.summary["not_scanned"]) == (False, [entry])
    assert_same(again.events, gd.detect(around))
    assert {part.box[0].start for task in tasks for part in task.parts} == {4}
    assert again.summary["timings"]["samples_scanned"] == 2 * TILE

    chunk.write_bytes(intact)
    repaired = gd.scan(archive, out)
    assert repaired.summary["timings"]["samples_scanned"] == 2 * TILE
    assert (repaired.complete, repaired.summary["not_scanned"]) == (True, [])
    assert_same(repaired.events, expected)
    assert not (out / "checkpoint.sqlite").exists()


def test_a_change_beside_the_corrupt_chunk_is_not_taken_for_a_repair(archive, out):
    (archive / "c" / "4" / "2").write_bytes(b"damaged")
    gd.scan(archive, out)
    zarr.open_array(archive)[0, :100] = 0
    with pytest.raises(gd.InputError, match="has changed"):
        gd.scan(archive, out)


def test_corrupt_chunks_of_a_grid_are_found_exactly(tmp_path, out):
    samples = np.round(stepped(24, 4000)).T.reshape(4000, 4, 6)
    path = store(tmp_path / "a.zarr", samples, (500, 2, 3))
    for key in ("1/0/1", "2/0/1", "6/1/0"):
        (path / "c" / key).write_bytes(b"damaged")
    run = gd.scan(path, out, axis=0)
    missed = [(e["channel_count"], e["start"], e["stop"]) for e in run.summary["not_scanned"]]
    assert missed == [(6, 500, 1500), (6, 3000, 3500)]
    samples[500:1500, :2, 3:] = samples[3000:3500, 2:, :3] = np.nan
    assert_same(run.events, gd.detect(samples, axis=0))


def test_tiles_whose_times_are_unreadable_are_listed_and_mended_by_a_rerun(
    archive, out, expected, monkeypatch
):
    def ticks(source, start, stop):
        if start < 1.5 * TILE < stop:
            raise ConnectionResetError

    with monkeypatch.context() as patch:
        patch.setattr(type(Scan(archive, None, {}).source), "ticks", ticks)
        (entry,) = gd.scan(archive, out).summary["not_scanned"]
    assert (entry["channel_count"], entry["start"], entry["stop"]) == (6, TILE, 2 * TILE)
    assert "times are unreadable" in entry["reason"]
    assert_same(gd.scan(archive, out).events, expected)


def test_an_outage_is_named_once_without_secrets_and_mended_by_a_rerun(
    archive, out, samples, expected, monkeypatch
):
    def down():
        raise OSError("403 for https://user:hunter2@127.0.0.1/a.zarr/c/0?Signature=hunter2")

    with monkeypatch.context() as patch:
        disturb_reads(patch, archive, down)
        (entry,) = gd.scan(archive, out).summary["not_scanned"]
    assert (entry["channel_count"], entry["stop"]) == samples.shape
    assert "403 for https://127.0.0.1/a.zarr/c/0" in entry["reason"]
    assert not any(b"hunter2" in path.read_bytes() for path in out.iterdir())
    assert_same(gd.scan(archive, out).events, expected)


def test_input_that_changes_during_the_scan_is_noted(archive, out, monkeypatch):
    disturb_reads(monkeypatch, archive, (archive / "c" / "0" / "0").touch)
    with pytest.warns(UserWarning, match="changed during the scan"):
        gd.scan(archive, out)
