import json
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

from gpu_detect import InputError
from gpu_detect.cli.main import main
from gpu_detect.live.state import StateFile
from pipelines.jobs import scan_archive
from tests.archive.scans import PATIENCE, command, stepped, store


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return store(tmp_path_factory.mktemp("original") / "a.zarr", stepped(2, 5000), (1, 1000))


@pytest.fixture(autouse=True)
def folder(tmp_path, original, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(original, "a.zarr")
    return tmp_path


def scan(capsys, line):
    return main(["scan", *line.split()]), *capsys.readouterr()


def test_a_scan_prints_a_short_summary_and_no_progress_into_a_pipe(capsys):
    status, printed, errors = scan(capsys, "a.zarr -o out")
    assert (status, errors) == (0, "")
    assert "2 channels of 5,000 samples" in printed
    assert f"Found {len(pd.read_parquet('out/events.parquet'))} steps" in printed
    assert "already done" in scan(capsys, "a.zarr -o out")[1]


def test_a_change_in_spread_is_called_one(capsys, folder):
    np.save("x.npy", np.random.default_rng(0).normal(0, np.repeat([1, 4], 2000)))
    (folder / "c.toml").write_text('measure = "spread"\nmin-length = 50')
    assert "Found 1 spread change:" in scan(capsys, "x.npy -o out --config c.toml")[1]
    assert pd.read_parquet("out/events.parquet").attrs["measure"] == "spread"


def test_a_cycle_is_named_in_the_summary_unless_it_was_given(capsys):
    times = pd.date_range("2024", periods=4000, freq="h", name="time")
    day = np.random.default_rng(0).normal(20 * np.sin(np.arange(4000) * np.pi / 12))
    pd.DataFrame({"t": day}, times).to_csv("x.csv")
    assert "Note: a cycle of 24 samples (1d)" in scan(capsys, "x.csv -o found")[1]
    status, printed, _ = scan(capsys, "x.csv -o given --trend cycle(24h) --min-length 6h")
    assert (status, "Note" in printed, "no changes" in printed) == (0, False, True)
    again = scan(capsys, "x.csv -o given --trend cycle(1d) --min-length 360min")
    assert "already done" in again[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("scan a.zarr -o out --min-length 6h", "no times"),
        ("watch a.zarr --trend cycle(1d)", "number of samples"),
        ("derive --trend cycle(24)", "sin(PERIOD, COUNT)"),
    ],
)
def test_what_needs_times_or_samples_is_refused_without_them(capsys, folder, line, cause):
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (folder / "out").exists()


def test_a_watch_of_release_0_1_does_not_resume_with_a_newer_setting(folder):
    state = shutil.copy(Path(__file__).parents[1] / "live" / "watch_format_1.state", folder)
    with zipfile.ZipFile(state) as archive:
        given = json.loads(archive.read("watch.json"))["given"] | {"min_length": 8}
    assert StateFile(state, given | {"measure": "level"}).load()[0][0].samples
    with pytest.raises(InputError, match="saved with measure 'level'"):
        StateFile(state, given | {"measure": "spread"}).load()


def test_a_terminal_gets_progress_on_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, printed, errors = scan(capsys, "a.zarr -o out --json")
    assert "%|" in errors
    assert json.loads(printed)["complete"]


def test_json_prints_run_json(capsys, folder):
    _, printed, _ = scan(capsys, "a.zarr -o out --json")
    assert json.loads(printed) == json.loads((folder / "out/run.json").read_text())


def test_names_from_files_stay_text_on_a_terminal(capsys, monkeypatch, folder):
    monkeypatch.setattr("gpu_detect.archive.scan.LONG_SCAN", 0)
    (folder / "in").mkdir()
    table = pd.DataFrame({"time": pd.date_range("2024", periods=600), "good": stepped(1, 600)[0]})
    table["\x1b[2Jdead"] = np.r_[1.0, 2.0, np.full(598, np.nan)]
    table.assign(words="text").to_parquet("in/\x9b2J.parquet")
    (folder / "in/\x1b]0;bad\x07.parquet").touch()
    for flags in ("-o out", "--dry-run", "-o out --json"):
        _, printed, errors = scan(capsys, f"in {flags}")
        assert not re.search("[\x1b\x9b\x07]", printed + errors)
        assert "0;bad" in printed


def test_the_largest_groups_are_printed_and_saved(capsys, folder, monkeypatch):
    x = np.random.default_rng(0).normal(np.repeat([0, 9], 1000), size=(8, 2000))
    np.save("x.npy", x)
    assert "Shared by 8 channels: index 1000\n" in scan(capsys, "x.npy -o out")[1]
    assert json.loads((folder / "out/run.json").read_text())["groups"][0]["channels"] == 8
    times = pd.date_range("2024", periods=2000, freq="s", name="time")
    pd.DataFrame(x.T, times, [*"abcdefgh"]).to_parquet("x.parquet")
    assert "8 channels: 2024-01-01 00:16:40 (index 1000)" in scan(capsys, "x.parquet -o timed")[1]
    monkeypatch.setattr("gpu_detect.archive.summary.MOST_GROUPED", 7)
    assert "report OUT --groups" in scan(capsys, "x.npy -o many")[1]


def test_flags_override_the_config(capsys, folder):
    (folder / "c.toml").write_text("false_alarms = 0.5\nmin_size = 1\n")
    _, printed, _ = scan(capsys, "a.zarr -o out --json --config c.toml --min-size 2")
    settings = json.loads(printed)["settings"]
    assert (settings["false_alarms"], settings["min_size"]) == (0.5, 2)


def test_a_corrupt_chunk_is_named_with_exit_status_3(capsys, folder):
    (folder / "a.zarr/c/1/3").write_bytes(b"damaged")
    status, printed, _ = scan(capsys, "a.zarr -o out")
    assert status == 3
    assert "Not scanned: channel 1, samples 3000 to 3999: unreadable" in printed


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.zarr -o out", "absent.zarr"),
        ("text.zarr -o out", "num"),
        ("empty.zarr -o out", "0 samples|empty"),
        ("short.zarr -o out", "at least 15"),
        ("absurd.zarr -o out --start 0", "at most"),
        ("one-chunk.zarr -o out", "chunk"),
        ("a.zarr", "-o OUT"),
        ("a.zarr -o out --window 6000", "does not fit"),
        ("a.zarr -o out --false-alarms -1", "false_alarms"),
        ("a.zarr -o out --workers 0", "workers"),
        ("a.zarr -o out --memory 4", "such as 800MB"),
        ("a.zarr -o out --cluster local --scheduler 127.0.0.1:1", "only one"),
        ("a.zarr -o out --slurm a=" + "[" * 5000, "nested over 100 levels"),
        ("a.zarr -o out --slurm a" + ".a" * 5000 + "=1", "nested over 100 levels"),
        ("a.zarr -o out --config absent.toml", "absent.toml"),
        ("a.zarr -o out --config typo.toml", "'windw'.*'window'"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_gives_one_line_and_exit_status_2(capsys, folder, line, cause):
    stores = {
        "text.zarr": {"shape": 100, "dtype": str},
        "empty.zarr": {"shape": 0, "chunks": (1,), "dtype": "f4"},
        "short.zarr": {"data": np.arange(10.0)},
        "absurd.zarr": {"shape": (10**6, 10**12), "chunks": (1, 10**6), "dtype": "f4"},
        "one-chunk.zarr": {"shape": 10**13, "chunks": (10**13,), "dtype": "f4"},
    }
    if (name := line.split()[0]) in stores:
        zarr.create_array(name, **stores[name])
    (folder / "typo.toml").write_text("windw = 64")
    status, printed, errors = scan(capsys, line)
    assert (status, printed) == (2, "")
    assert re.fullmatch(f"gpu-detect: error: .*({cause}).*\n", errors)
    assert not (folder / "out").exists()


def test_a_dry_run_plans_100_terabytes_and_writes_nothing(capsys, folder):
    zarr.create_array("big.zarr", shape=(10**4, 25 * 10**8), chunks=(1, 10**6), dtype="f4")
    status, printed, _ = scan(capsys, "big.zarr -o out --dry-run")
    assert (status, "100 TB" in printed, (folder / "out").exists()) == (0, True, False)
    plan = json.loads(scan(capsys, "big.zarr --dry-run --json")[1])
    assert plan["tasks"] * plan["task_channels"] * plan["task_length"] >= 25 * 10**12
    assert plan["tasks"] < 10**6


def test_a_system_error_is_one_message_that_says_how_to_go_on(capsys, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    status, _, errors = scan(capsys, "a.zarr -o out")
    assert status == 1
    assert re.search("No space left on device\n.*same command resumes", errors)


def test_a_gpu_that_is_passed_over_is_explained(capsys, monkeypatch):
    monkeypatch.setattr("gpu_detect.kernels.backends.has_driver", lambda: True)
    monkeypatch.setattr("gpu_detect.kernels.backends._doubt_about_gpu", lambda *_: "it is too old")
    assert "Note: the GPU was not used: it is too old" in scan(capsys, "a.zarr -o out")[1]


def test_a_long_scan_gives_its_notes_first(capsys, monkeypatch):
    store("tall.zarr", np.ones((5000, 20)), (5000, 20))
    monkeypatch.setattr("gpu_detect.archive.scan.LONG_SCAN", 100_000)
    monkeypatch.setattr("gpu_detect.archive.scan.MANY_DECODINGS", 1)
    assert re.search("note: .*axis.*\n.*decoded about", scan(capsys, "tall.zarr -o out")[2])


def test_the_unattended_pipeline_retries_and_writes_the_report(folder, monkeypatch):
    chunk = folder / "a.zarr/c/1/3"
    intact = chunk.read_bytes()
    chunk.write_bytes(b"damaged")
    monkeypatch.setattr(scan_archive.time, "sleep", lambda _: chunk.write_bytes(intact))
    assert scan_archive.main(["a.zarr", "out", "--overwrite", "--min-size", "1"]) == 0
    summary = json.loads((folder / "out/run.json").read_text())
    assert (summary["complete"], summary["settings"]["min_size"]) == (True, 1)
    assert (folder / "out/report.html").exists()


def test_a_closed_pipe_ends_quietly_and_threads_load_no_cluster_code():
    reading, writing = os.pipe()
    os.close(reading)
    program = "-X", "importtime", "-m", "gpu_detect"
    with command("scan", "a.zarr", "-o", "out", program=program, stdout=writing) as process:
        os.close(writing)
        _, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "Broken" in errors) == (141, False)
    assert not re.search(r"\| +(distributed|dask\.array)$", errors, re.MULTILINE)


def test_help_loads_no_numerical_library():
    with command("scan", "--help", program=("-X", "importtime", "-m", "gpu_detect")) as process:
        printed, imports = process.communicate(timeout=PATIENCE)
    assert "--false-alarms" in printed
    assert "numpy" not in imports
