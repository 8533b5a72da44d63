"""The benchmark and the accuracy study at tiny sizes. No test here judges a time."""

import importlib
import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import zarr

import gpu_detect as gd
from pipelines import accuracy, benchmark, benchmark_memory, cases, peers, scoring
from pipelines.timing import Figure, Job, race
from pipelines.workloads import Workload

ROOT = Path(__file__).parents[1]
EVERY_PEER = {peer for peer, *_ in benchmark_memory.PEERS} | set(accuracy.PEERS)


def jumps(x, bandwidth):
    return lambda penalty: 1 + np.flatnonzero(np.abs(np.diff(x)) > 2 * penalty)


NAIVE = peers.Peer("naive", "numpy", jumps, budget=1 << 16)


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """Runs sections of the benchmark, with stand-ins for the peers, and gives its JSON."""
    fpop, window = replace(NAIVE, name="FPOP"), replace(NAIVE, name="MovingWindow")
    absent = replace(NAIVE, module="no_such_peer")
    monkeypatch.setattr(peers, "FPOP", fpop)
    monkeypatch.setattr(peers, "MOVING_WINDOW", window)
    monkeypatch.setattr(benchmark_memory, "PEERS", [(p, 8, 60_000) for p in (fpop, window, absent)])
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def measured(*sections):
        benchmark.main([*sections, "--quick", "-o", str(tmp_path)])
        record = json.loads((tmp_path / "benchmark.json").read_text())
        text = (tmp_path / "benchmark.md").read_text()
        assert all(row["name"] in text for row in record["figures"] + record["speeds"])
        assert (tmp_path / "benchmark.png").read_bytes().startswith(b"\x89PNG")
        assert record["machine"]["versions"]["numpy"] == np.__version__
        assert not list(scratch.iterdir())
        return record

    return measured


@pytest.mark.parametrize(
    ("section", "targets"),
    [
        ("detect", [(40, None), (15, None), (None, 1.5)]),
        ("residual", [(4, None)] * 3 + [(None, 1.5)]),
        ("stream", [(0.5, None)] * 2),
        ("scan", [(None, 1.5), (1.7, None)] + [(1 / 3, None)] * 5),
        ("large", [(None, 11), (0.8, 1.2), (None, 1)]),
        ("startup", [(None, 0.3), (None, 2)]),
    ],
)
def test_each_target_is_measured(measured, section, targets):
    record = measured(section)
    assert [(figure["least"], figure["most"]) for figure in record["figures"]] == targets
    assert all(figure["value"] > 0 for figure in record["figures"])
    for speed in record["speeds"]:
        if speed["name"].startswith(("detect", "scan", "Stream")) and "32" not in speed["name"]:
            assert speed["f1"] > 0.75, speed


def test_a_ratio_is_ours_over_theirs_and_an_absent_peer_is_named(measured):
    record = measured("detect")
    rate = {speed["name"]: speed["samples_per_second"] for speed in record["speeds"]}
    expected = rate["detect, defaults, cpu"] / rate["FPOP, bandwidth 8"]
    assert record["figures"][1]["value"] == pytest.approx(expected)
    assert "detect, defaults, numpy" in rate
    assert re.search(r"no_such_peer.*'\.\[peers\]'", record["notes"][-1])


def test_a_gpu_is_measured_where_there_is_one(cupy, measured, monkeypatch):
    monkeypatch.setattr(benchmark, "QUICK", replace(benchmark.QUICK, length=10_000))
    record = measured("gpu", "residual")
    f1 = {speed["name"]: speed["f1"] for speed in record["speeds"]}
    assert f1["cuda, kernels only"] == f1["cuda, with transfers"] == f1["cuda, from zarr"] == 1
    assert "residual, window 256, cuda" in f1
    assert "bandwidth" in record["figures"][0]["name"] and record["figures"][0]["value"] > 0


def test_jobs_take_turns_after_a_warm_up():
    calls = []
    race([Job(name, 1, lambda name=name: calls.append(name)) for name in "ab"], repeats=2)
    assert "".join(calls) == "ababab"


def test_a_figure_is_judged_by_both_bounds():
    assert [Figure("", value, 0.8, 1.2).met for value in (0.7, 1, 1.3)] == [False, True, False]
    assert Figure("", 1).met is None


def test_the_workloads_are_what_they_say(tmp_path):
    load = Workload(3, 300_000)
    repeated = zarr.open_array(load.write_repeating(tmp_path / "repeated"))[:]
    np.testing.assert_array_equal(repeated, np.tile(load.samples()[0], (3, 1)))
    assert np.isnan(replace(load, missing=0.01).samples()).mean() == pytest.approx(0.01, rel=0.1)
    turned = zarr.open_array(replace(load, dtype="int16", time_first=True).write(tmp_path / "t"))
    assert (turned.shape, turned.dtype) == ((300_000, 3), np.int16)
    short = Workload(100, 2000)  # 4 steps
    assert short.f1(pd.DataFrame({"channel": [25, 26], "index": 1000})) == 2 * 1 / (2 + 4)


def test_the_sweep_uses_vector_instructions(monkeypatch):
    module = importlib.import_module("gpu_detect.kernels.cpu.sweep")
    # Numba shows the code only of a function that did not come from its cache.
    fresh = {}
    for name in ("pack", "sweep_rows"):
        cached = getattr(module, name)
        fresh[name] = numba.jit(**cached.targetoptions)(cached.py_func)
        monkeypatch.setattr(module, name, fresh[name])
    gd.detect(Workload(1, 5000).samples(), backend="cpu")
    products = {  # on x86 or Arm
        "pack": (r"mulpd|fmul\S*\s+v\d+\.2d|fmul\.2d", 1),
        "sweep_rows": (r"(?:mul|fmadd\d+)ps|(?:fmul|fmla)(?:\s+v\d+)?\.4s", 16),
    }
    for name, (pattern, least) in products.items():
        (assembly,) = fresh[name].inspect_asm().values()
        assert len(re.findall(pattern, assembly)) >= least, name


def test_a_run_is_right_only_with_the_right_count_and_places():
    case = cases.Case(np.empty(0), np.array([100, 200]), tolerance=5)
    found = [[103, 200], [100, 200, 300], [100, 206], []]
    assert scoring.score([case] * 4, found) == (1, 2 * 5 / (7 + 8), 7, 8, 4)


def test_the_score_against_several_annotators():
    # With 0, the events are 4 and match 2 of all the marks: 100 takes the event that 110 wants.
    precision, recall = 2 / 4, (2 / 3 + 2 / 2) / 2
    f1 = scoring.annotated_f1([105, 531, 900], [[100, 500], [110]])
    assert f1 == pytest.approx(2 * precision * recall / (precision + recall))


def test_tuning_finds_the_penalty_whatever_the_units_and_gaps():
    x = 1e9 + 1e3 * (np.random.default_rng(0).normal(size=2000) + 40 * (np.arange(2000) >= 900))
    x[100:300] = np.nan
    made = [cases.Case(x, np.array([900]))]
    usual, best, setting = scoring.tune(NAIVE, [x], lambda found: scoring.score(made, found))
    assert usual.f1 < 0.1 and best.f1 == 1 and setting.penalty == 4


@pytest.mark.parametrize("peer", sorted(EVERY_PEER, key=lambda p: p.name), ids=lambda p: p.name)
def test_each_peer_finds_a_plain_change(peer):
    pytest.importorskip(peer.module, reason="the 'peers' extra is not installed")
    t = np.arange(2000)
    change = 0.1 * np.maximum(t - 900, 0) if peer is peers.CONTINUOUS_TREND else 5 * (t >= 900)
    found = peer.prepare(change + np.random.default_rng(0).normal(size=2000), 128)(2)
    assert len(found) == 1 and abs(found[0] - 900) <= 10


def tables_of(text):
    """The rows of each section's table, by their first cell."""
    sections = {}
    for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", text, re.MULTILINE):
        rows = [line[2:-2].split(" | ") for line in body.splitlines() if line.startswith("| ")]
        assert len({len(row) for row in rows}) <= 1
        sections[title] = {row[0]: dict(zip(rows[0], row, strict=True)) for row in rows[1:]}
    return sections


def test_the_accuracy_tables(monkeypatch, capsys):
    monkeypatch.setattr(accuracy, "PEERS", [NAIVE])
    monkeypatch.setattr(accuracy, "WHITE", {1000: 200})
    accuracy.main(["--runs", "1", "--workers", "1"])
    tables = tables_of(capsys.readouterr().out)
    assert tables["Paper"].keys() == {*cases.PAPER, "*Runs*"}
    assert tables["Paper"]["sinusoid + normal 25 dB"]["Published"] == "100"
    assert tables["Paper"]["sinusoid + normal 25 dB"]["detect"] == "100"
    assert float(tables["Sensor"]["normal"]["Stream"]) > 0.9
    assert tables["Sensor"]["*Runs*"]["naive"] == "65,536 samples of 1"
    usual, tuned = tables["Quiet"]["normal"]["naive"].replace(",", "").split(" / ")
    assert float(usual) == pytest.approx(0.157 * cases.SENSOR_LENGTH, rel=0.05)
    assert float(tuned) < 100
    assert 1 / 3 < float(tables["White"]["1,000"]["detect: false_alarms=1"]) < 3
    assert float(tables["Intervals"]["normal"]["Covered"].rstrip("%")) > 80


def test_the_study_runs_by_its_path_on_two_workers(public_data, tmp_path):
    script = [sys.executable, ROOT / "pipelines/accuracy.py", "well_log", "intervals", "--no-peers"]
    flags = "--runs", "1", "--workers", "2", "--well-log", public_data / "well_log"
    tables = tables_of(subprocess.check_output([*script, *flags], cwd=tmp_path, text=True))
    signal, marks = scoring.read_well_log(public_data / "well_log")
    f1 = scoring.annotated_f1(scoring.detected(signal), marks)
    assert tables["Well log"]["detect"]["F1"] == f"{f1:.3f}"
    assert "autoregressive" in tables["Intervals"]
