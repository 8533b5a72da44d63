"""The benchmark and the accuracy study at tiny sizes. No test here judges a time."""

import io
import itertools
import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import zarr

import gpu_detect as gd
from gpu_detect.kernels.cpu import build
from pipelines import accuracy, benchmark
from pipelines.benchmarks import against_release, archives, in_memory, release, timing
from pipelines.benchmarks.timing import Job, race
from pipelines.benchmarks.worker import Worker, environment
from pipelines.benchmarks.workloads import Workload
from pipelines.studies import cases, field_cases, peers, recorded, recordings, scoring, synthetic
from pipelines.studies.study import Draw, side_by_side

ROOT = Path(__file__).parents[1]
EVERY_PEER = {peer for peer, *_ in in_memory.PEERS} | set(accuracy.PEERS.values())


def jumps(x, bandwidth):
    return lambda penalty: 1 + np.flatnonzero(np.abs(np.diff(x)) > 2 * penalty)


NAIVE = peers.Peer("naive", "numpy", jumps, budget=1 << 16)


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """Runs sections of the benchmark, with stand-ins for the peers, and gives its JSON.

    Unless it is `in_full`, each job runs once and gets a made-up time, and no picture is rendered.
    """
    fpop, window = replace(NAIVE, name="FPOP"), replace(NAIVE, name="MovingWindow")
    absent = replace(NAIVE, module="no_such_peer")
    monkeypatch.setattr(peers, "FPOP", fpop)
    monkeypatch.setattr(peers, "MOVING_WINDOW", window)
    monkeypatch.setattr(peers, "FASTCPD", replace(NAIVE, name="fastcpd"))
    monkeypatch.setattr(in_memory, "PEERS", [(p, 8, 60_000) for p in (fpop, window, absent)])
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    times = itertools.count(1)

    def made_up(job):
        assert job.clock() >= 0
        return next(times)

    def measured(*sections, in_full=False):
        if not in_full:
            monkeypatch.setattr(timing, "seconds", made_up)
            monkeypatch.setattr(benchmark.Canvas, "savefig", lambda *_, **__: None)
        benchmark.main([*sections, "--quick", "-o", str(tmp_path)])
        record = json.loads((tmp_path / "benchmark.json").read_text())
        text = (tmp_path / "benchmark.md").read_text()
        assert all(row["name"] in text for row in record["figures"] + record["speeds"])
        assert not in_full or (tmp_path / "benchmark.png").read_bytes().startswith(b"\x89PNG")
        assert record["machine"]["versions"]["numpy"] == np.__version__
        assert not list(scratch.iterdir())
        assert all(figure["value"] > 0 for figure in record["figures"])
        return record

    return measured


def assert_sound(record, figures):
    assert len(record["figures"]) == figures
    for speed in record["speeds"]:
        if speed["name"].startswith(("detect", "scan", "Stream")) and "32" not in speed["name"]:
            assert speed["f1"] > 0.75, speed


def output_of(command, env):
    """What `python -c` would print, without the seconds that it takes to import the package."""
    _, _, script, *arguments = command
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr(sys, "argv", ["-c", *map(str, arguments)])
        exec(script, {})
    return printed.getvalue()


@pytest.mark.parametrize(
    ("section", "figures"), [("residual", 4), ("stream", 2), ("scan", 7), ("large", 3)]
)
def test_each_section_is_measured(measured, monkeypatch, section, figures):
    monkeypatch.setattr(cases, "SENSOR", {row: cases.SENSOR[row] for row in ("gappy", "slopes")})
    monkeypatch.setattr(archives, "subprocess", SimpleNamespace(check_output=output_of))
    assert_sound(measured(section, in_full=section == "residual"), figures)


def test_a_ratio_is_ours_over_theirs_and_an_absent_peer_is_named(measured):
    assert_sound(record := measured("detect"), 3)
    rate = {speed["name"]: speed["samples_per_second"] for speed in record["speeds"]}
    expected = rate["detect, defaults, cpu"] / rate["FPOP, bandwidth 8"]
    assert record["figures"][1]["value"] == pytest.approx(expected)
    assert "detect, defaults, numpy" in rate
    assert re.search(r"no_such_peer.*'\.\[peers\]'", record["notes"][-1])


def test_each_row_is_measured_for_both_versions(measured, monkeypatch):
    # The checkout stands in for the release.
    monkeypatch.setattr(against_release, "environment", lambda checkout=True: environment())
    monkeypatch.setattr(release, "interpreter", lambda named: sys.executable)
    monkeypatch.setattr(recordings, "USUAL_FOLDER", ROOT / "no such folder")
    # In a new environment, the first call would compile the bytecode of every library.
    exec(against_release.FIRST_DETECT, {})
    monkeypatch.setattr(against_release, "FIRST_DETECT", "pass")
    record = measured("release")
    speed = {row["name"]: row for row in record["speeds"]}
    figure = {row["name"]: row for row in record["figures"]}
    ours = [row for name, row in speed.items() if name.startswith(benchmark.OURS)]
    assert len(ours) == 9
    assert all(row["f1"] == row["release"]["f1"] > 0.7 for row in ours), ours
    assert all(row["value"] > 0 and row["release"] > 0 for row in figure.values())

    usual, hum = speed["detect, defaults"], speed["detect, a hum model"]
    share, rate = figure["Share of the defaults' rate: detect, a hum model"], "samples_per_second"
    assert share["value"] == pytest.approx(hum[rate] / usual[rate])
    assert share["release"] == pytest.approx(hum["release"][rate] / usual["release"][rate])
    over_peer = figure["Rate of the defaults over fastcpd's"]
    assert over_peer["release"] == pytest.approx(usual["release"][rate] / speed["fastcpd"][rate])
    assert "--data" in record["notes"][0]


def test_with_no_history_the_release_is_left_out(measured, monkeypatch, tmp_path, public_data):
    monkeypatch.setattr(release, "ROOT", tmp_path)
    monkeypatch.setattr(release, "ENVIRONMENT", tmp_path / "release")
    record = measured("--rows", "real")
    speeds = [(row["name"], row["release"]) for row in record["speeds"]]
    assert speeds == [("detect, defaults", None), ("detect, 14 real recordings", None)]
    assert "no git history" in record["notes"][0]


def test_another_version_is_not_taken_for_the_release(capsys):
    with pytest.raises(SystemExit):
        benchmark.main(["release", "--release", sys.executable])
    assert f"has gpu-detect {release.VERSION}" in capsys.readouterr().err


def test_a_worker_that_fails_says_so():
    worker = Worker(sys.executable, environment())
    with pytest.raises(RuntimeError, match="failed to detect"):
        worker.ask("detect", "no such file", {})
    worker.close()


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


def test_a_job_is_timed_by_its_own_clock():
    ticks = iter([0, 5, 10, 13, 20, 24])
    (speed,) = race([Job("", 6, lambda: None, clock=lambda: next(ticks))], repeats=3)
    assert (speed.seconds, speed.rate) == (3, 2)


def test_the_workloads_are_what_they_say(tmp_path):
    load = Workload(3, 300_000)
    repeated = zarr.open_array(load.write_repeating(tmp_path / "repeated"))[:]
    np.testing.assert_array_equal(repeated, np.tile(load.samples()[0], (3, 1)))
    assert np.isnan(replace(load, missing=0.01).samples()).mean() == pytest.approx(0.01, rel=0.1)
    turned = zarr.open_array(replace(load, dtype="int16", time_first=True).write(tmp_path / "t"))
    assert (turned.shape, turned.dtype) == ((300_000, 3), np.int16)
    short = Workload(100, 2000)  # 4 steps
    assert short.f1(pd.DataFrame({"channel": [25, 26], "index": 1000})) == 2 * 1 / (2 + 4)


@pytest.mark.skipif(len(build.variants()) == 1, reason="only x86 has several builds")
@pytest.mark.skipif(not shutil.which("objdump"), reason="needs objdump, from binutils")
@pytest.mark.parametrize(
    ("variant", "products", "too_wide"),
    [
        ("baseline", r"mulps.*xmm", "ymm"),
        ("avx2", r"vfmadd\d+ps.*ymm", "zmm"),
        ("avx512", r"vfmadd\d+ps.*[yz]mm", None),
    ],
)
def test_each_build_uses_its_own_vector_instructions(variant, products, too_wide):
    code = subprocess.check_output(["objdump", "-d", build.library_path(variant)], text=True)
    assert len(re.findall(products, code)) >= 16
    assert not too_wide or too_wide not in code


def test_a_run_is_right_only_with_the_right_count_and_places():
    case = cases.Case(np.empty(0), np.array([100, 200]), tolerance=5)
    found = [[103, 200], [100, 200, 300], [100, 206], []]
    score = scoring.score([case] * 4, found)
    assert score == (1, 2 * 5 / (7 + 8), 7, 8, 4)
    assert score.hits == 5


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


@pytest.mark.parametrize("width", [4, 512])
def test_the_short_cut_in_tuning_a_moving_window_changes_nothing(width):
    detectors = pytest.importorskip("skchange.detectors", reason="needs the 'peers' extra")
    x = cases.SENSOR["flicker"](np.random.default_rng(0)).signal[:50_000]
    find = peers.MOVING_WINDOW.fit(x, width)
    for penalty in (0.5, 1, 2):
        detector = detectors.MovingWindow(bandwidth=width, penalty_scale=penalty)
        plain = detector.fit_predict(x[:, None])
        assert len(plain) and find(penalty).tolist() == plain.tolist()


def test_a_peer_gets_our_signals_as_far_as_its_budget_goes():
    ours = list(synthetic.made(Draw(runs=30), "EDGES", "ringing"))
    share = synthetic.made_for(NAIVE, Draw(runs=30, peer_effort=2), "EDGES", "ringing")
    assert (len(ours), len(share)) == (3, 2)
    np.testing.assert_array_equal(share[1].signal, ours[1].signal)
    (cut,) = synthetic.made_for(NAIVE, Draw(), "SENSOR", "normal")
    assert len(cut.signal) == NAIVE.budget > cut.index.max()


def test_many_peers_go_in_several_tables():
    columns = [[[name, name.lower()]] for name in "ABC"]
    first, second = side_by_side([["Row", "r"], ["Ours", "o"]], columns)
    assert first.splitlines()[::2] == ["| Row | Ours | A | B |", "| r | o | a | b |"]
    assert second.splitlines()[::2] == ["| Row | C |", "| r | c |"]


def tables_of(text):
    """The tables of each section, as rows by their first cell."""
    sections = {}
    for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", text, re.MULTILINE):
        sections[title] = []
        for table in re.findall(r"(?:^\|.*\n)+", body, re.MULTILINE):
            header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
            sections[title].append({row[0]: dict(zip(header, row, strict=True)) for row in rows})
    return sections


@pytest.fixture
def studied(monkeypatch, capsys):
    """Runs sections of the accuracy study beside a stand-in for the peers, and gives the tables."""
    monkeypatch.setattr(accuracy, "PEERS", {"naive": NAIVE})

    def studied(*sections):
        accuracy.main([*sections, "--runs", "1", "--workers", "1", "--peers", "all"])
        return tables_of(capsys.readouterr().out)

    return studied


def test_the_tables_of_made_up_signals(studied, monkeypatch):
    monkeypatch.setattr(synthetic, "WHITE", {1000: 200})
    monkeypatch.setattr(cases, "SENSOR_LENGTH", NAIVE.budget + 20_000)  # so that a peer gets a part
    monkeypatch.setattr(recordings, "USUAL_FOLDER", ROOT / "no such folder")
    sections = studied()
    assert sections["Planted"] == sections["Marked"] == sections["Segmented"] == []
    tables = {title: found[0] for title, found in sections.items() if found}
    for suite, rows in synthetic.SUITES.items():
        assert list(tables[suite.capitalize()]) == list(rows)
    assert tables["Paper"]["sinusoid + normal 25 dB"]["Published"] == "100"
    assert tables["Paper"]["sinusoid + normal 25 dB"]["detect"] == "100"
    assert float(tables["Sensor"]["normal"]["Stream"]) > 0.9
    usual = float(tables["Quiet"]["normal"]["naive"].replace(",", ""))
    assert usual == pytest.approx(0.157 * cases.SENSOR_LENGTH, rel=0.05)
    assert float(tables["Quiet"]["normal"]["naive, tuned"]) < 100
    assert 1 / 3 < float(tables["White"]["1,000"]["false_alarms=1"]) < 3
    assert float(tables["Intervals"]["normal"]["Covered"].rstrip("%")) > 80
    crowd = tables["Crowded"]["100 every 16"]
    assert float(crowd["naive"]) < 0.9 < float(crowd["naive, tuned"])
    f1 = field_cases.suite_score(gd.detect, field_cases.CROWDED["2 every 100"], 1, 0)
    assert tables["Crowded"]["2 every 100"]["detect"] == f"{f1:.3f}"


def test_the_tables_of_real_recordings(studied, monkeypatch, public_data):
    tide = recordings.unmarked(public_data)["tide"]
    monkeypatch.setattr(recordings, "unmarked", lambda folder: {"tide": tide})
    tables = studied(*recorded.SECTIONS)
    (each, means), (hits, events) = tables["Planted"], tables["Marked"]
    recall = field_cases.planted_recall(gd.detect, tide, 3, 0)
    assert each["tide"]["Plain, over 3"] == means["detect"]["Plain, over 3"] == f"{recall:.2f}"
    assert float(means["naive, tuned"]["Plain, over 1"]) > 0.9
    untouched = {name: float(row["Events, untouched"]) for name, row in means.items()}
    assert untouched["naive, tuned"] <= untouched["detect"] == len(gd.detect(tide))
    river = recordings.river(public_data).score()
    assert (hits["river"]["Marks"], hits["river"]["detect"]) == ("43", str(river.hits))
    assert events["river"]["detect"] == str(river.found)


def test_the_study_runs_by_its_path_on_two_workers(public_data, tmp_path):
    script = [sys.executable, ROOT / "pipelines/accuracy.py", "segmented", "intervals"]
    flags = "--peers", "none", "--runs", "1", "--workers", "2", "--data", public_data
    tables = tables_of(subprocess.check_output([*script, *flags], cwd=tmp_path, text=True))
    signal, marks = scoring.read_well_log(public_data / "well_log")
    f1 = scoring.annotated_f1(scoring.detected(signal), marks)
    assert tables["Segmented"][0]["well log"]["detect"] == f"{f1:.3f}"
    assert "autoregressive" in tables["Intervals"][0]


@pytest.mark.parametrize("flags", [["--peers", "fpop,nobody"], ["nothing"], ["--data", "nowhere"]])
def test_the_study_names_what_it_does_not_know(flags, capsys):
    with pytest.raises(SystemExit):
        accuracy.main(flags)
    assert flags[-1].split(",")[-1] in capsys.readouterr().err
