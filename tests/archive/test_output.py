"""A result is never lost, mixed with another, or written over a user's files."""

import json
import sqlite3
from contextlib import closing

import pytest
import zarr

import gpu_detect as gd
from gpu_detect.archive.output import locked
from gpu_detect.archive.results import open_result
from tests.archive.scans import assert_same, contents, interrupt_after, stepped, store, watch_tasks


@pytest.fixture
def small(tmp_path):
    return store(tmp_path / "small.zarr", stepped(2, 5000), (1, 1000))


def test_a_finished_scan_is_returned_and_not_repeated(small, out, monkeypatch):
    first, tasks = gd.scan(small, out), watch_tasks(monkeypatch)
    assert gd.scan(small, out, workers=5).summary == first.summary
    assert not tasks
    gd.scan(small, out, overwrite=True)
    assert tasks


@pytest.mark.parametrize("finished", [True, False])
def test_another_scans_work_needs_overwrite(small, tmp_path, out, monkeypatch, finished):
    archive = store(tmp_path / "a.zarr", stepped(4, 60_000), (1, 20_000), compressors=None)
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 0)
    if finished:
        gd.scan(archive, out)
    else:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            interrupt_after(patch, 1)
            gd.scan(archive, out, workers=4)
    zarr.open_array(archive)[3, 40_000:40_100] = 0
    before = contents(out)
    for path, options, cause in [
        (archive, {"min_size": 1}, "min_size was 0"),
        (archive, {"backend": "numpy"}, "it ran on"),
        (archive, {"stop": 50_000}, "other input"),
        (small, {}, r"other input \(.*a\.zarr"),
        (archive, {}, "has changed"),
    ]:
        with pytest.raises(gd.InputError, match=f"{cause}.*--overwrite"):
            gd.scan(path, out, **options)
    assert contents(out) == before


def test_overwrite_replaces_the_result_and_nothing_else(small, out):
    gd.scan(small, out, min_size=99)
    (out / "notes.txt").write_text("mine")
    assert_same(gd.scan(small, out, overwrite=True).events, gd.detect(stepped(2, 5000)))
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("bad", [{"window": 10**6}, {"orders": 9}, {"scheduler": "absent.json"}])
def test_a_refused_overwrite_loses_nothing(small, out, bad):
    gd.scan(small, out)
    before = contents(out)
    with pytest.raises(gd.InputError):
        gd.scan(small, out, overwrite=True, **bad)
    assert contents(out) == before


def test_an_interrupted_overwrite_keeps_the_old_result_and_resumes(
    archive, small, out, expected, monkeypatch
):
    old = gd.scan(small, out).events
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        saved = interrupt_after(patch, 1)
        gd.scan(archive, out, overwrite=True)
    assert_same(open_result(out).events, old)
    run = gd.scan(archive, out, overwrite=True)
    assert run.summary["tasks"]["resumed"] == len(saved)
    assert_same(run.events, expected)


@pytest.mark.parametrize("name", ["run.json", "events.parquet"])
def test_another_programs_file_is_never_replaced(small, out, name):
    out.mkdir()
    (out / name).write_text('{"mine": true}')
    with pytest.raises(gd.InputError, match="another folder"):
        gd.scan(small, out, overwrite=True)
    assert contents(out) == {name: b'{"mine": true}'}


@pytest.mark.parametrize("name", ["run.json", "checkpoint.sqlite"])
def test_a_damaged_file_is_named_and_overwrite_recovers(small, out, name):
    events = gd.scan(small, out).events
    (out / name).write_text('{"program": "gpu-det' * 100)
    with pytest.raises(gd.InputError, match=f"{name} is damaged"):
        gd.scan(small, out)
    assert_same(gd.scan(small, out, overwrite=True).events, events)


@pytest.mark.parametrize("depth", [500, 100_000])
def test_deeply_nested_json_is_damaged(small, out, monkeypatch, depth):
    nested = '{"program": "gpu-detect", "format": 1, "input": ' + "[" * depth + "]" * depth + "}"
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("gpu_detect.archive.checkpoint.Checkpoint.delete", lambda _: 1 / 0)
        gd.scan(small, out)
    with closing(sqlite3.connect(out / "checkpoint.sqlite")) as database, database:
        database.execute("UPDATE header SET json = ?", [nested])
    (out / "run.json").write_text(nested)
    for name in ("checkpoint.sqlite", "run.json"):
        with pytest.raises(gd.InputError, match=f"{name} is damaged .it is nested over 100 levels"):
            gd.scan(small, out)
        (out / name).unlink()


def test_unusable_outputs_are_refused(small, tmp_path):
    (tmp_path / "file").touch()
    for output, cause in [
        (tmp_path / "file", "is a file"),
        (tmp_path / "file" / "below", "cannot write"),
        (small / "out", "into the input"),
        ("s3://bucket/out", "not a URL"),
    ]:
        with pytest.raises(gd.InputError, match=cause):
            gd.scan(small, output)


def test_two_scans_cannot_share_a_folder(small, out):
    with locked(out), pytest.raises(gd.InputError, match="another scan is writing"):
        gd.scan(small, out, overwrite=True)
    assert gd.scan(small, out).complete


def test_a_summary_that_lacks_a_key_is_damaged(small, out):
    summary = gd.scan(small, out).summary
    del summary["input"]
    (out / "run.json").write_text(json.dumps(summary))
    with pytest.raises(gd.InputError, match=r"damaged \('input'"):
        open_result(out)


def test_a_newer_format_is_refused_even_with_overwrite(small, out):
    summary = gd.scan(small, out).summary
    (out / "run.json").write_text(json.dumps(summary | {"format": 2}))
    with pytest.raises(gd.InputError, match=r"format 2.*Upgrade"):
        gd.scan(small, out, overwrite=True)
