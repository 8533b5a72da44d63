"""A seeded share of docs/accuracy.md. The bounds allow for the smaller samples."""

import numpy as np
import pytest

import gpu_detect as gd
from pipelines.studies import cases, scoring

LEAST_F1 = {"autoregressive": 0.91, "flicker": 0.83, "wander": 0.93, "cyclic": 0.95}


def made(make, runs):
    return [make(np.random.default_rng([7, run])) for run in range(runs)]


def score(signals, find=scoring.detected):
    return scoring.score(signals, [find(case.signal) for case in signals])


@pytest.mark.parametrize("row", cases.PAPER)
def test_the_papers_table(row):
    assert score(made(cases.PAPER[row], 50)).right >= 47


@pytest.mark.parametrize("name", cases.QUIET)
def test_quiet_channels(name):
    assert score(made(cases.QUIET[name], 20)).found <= 1


@pytest.mark.parametrize("name", cases.SENSOR)
def test_sensor_channels_in_memory_and_as_a_stream(name):
    signals = made(cases.SENSOR[name], 8)
    assert score(signals).f1 >= LEAST_F1.get(name, 0.97)
    assert score(signals[:3], scoring.streamed).f1 >= score(signals[:3]).f1 - 0.05


@pytest.mark.parametrize(("length", "channels"), [(1000, 1500), (10_000, 400), (100_000, 150)])
@pytest.mark.parametrize("rate", [0.1, 1])
def test_false_alarms_means_what_it_says(length, channels, rate):
    x = np.random.default_rng(length).standard_normal((channels, length), np.float32)
    assert 1 / 3 < len(gd.detect(x, false_alarms=rate)) / channels / rate < 3


@pytest.mark.parametrize(("name", "widest"), [("normal", 8), ("autoregressive", 25)])
def test_intervals(name, widest):
    rows = np.concatenate([scoring.intervals(case) for case in made(cases.SENSOR[name], 6)])
    _, _, width, covered = rows.T
    assert covered.mean() >= 0.9
    assert width.mean() < widest


def test_the_well_log(public_data):
    readings, marks = scoring.read_well_log(public_data / "well_log")
    assert scoring.annotated_f1(scoring.detected(readings), marks) >= 0.8
