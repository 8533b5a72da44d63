"""A seeded share of the field suites and real recordings of docs/accuracy.md.

Three long signals hold about 60 changes, so a bound there allows for one or two more mistakes than
the full study does. The recordings are scored whole, and need no such allowance.
"""

from functools import partial

import numpy as np
import pytest

import gpu_detect as gd
from pipelines.studies import field_cases, recordings

pytestmark = pytest.mark.filterwarnings("ignore:the sampling is uneven")

SEED = 7
LEAST_F1 = {"EDGES": 0.95, "SPARSE": 0.95, "CROWDED": 0.93, "CYCLES": 0.93, "SHORT": 0.85}
ROWS = [(suite, row) for suite, rows in field_cases.SUITES.items() for row in rows]


def score(suite, row, detect=gd.detect):
    runs = 300 if field_cases.runs_for(row) > 10 else 3
    return field_cases.suite_score(detect, suite[row], runs, SEED)


@pytest.mark.parametrize(("suite", "row"), ROWS)
def test_changes_that_are_not_ideal(suite, row):
    assert score(field_cases.SUITES[suite], row) >= LEAST_F1[suite]


@pytest.mark.parametrize("row", field_cases.SPREAD)
def test_changes_in_spread(row):
    # These have half as many changes.
    assert score(field_cases.SPREAD, row, partial(gd.detect, measure="spread")) >= 0.9


@pytest.mark.parametrize("row", field_cases.CALM)
def test_lively_signals_with_no_change(row):
    # At 1 and 0.05 a signal, each bound holds nine times in ten or more.
    most = {"daily": 1 / 3, "short_wander": 0.1}.get(row, 5 / 3)
    assert score(field_cases.CALM, row) <= most


@pytest.mark.parametrize("width", [None, 3, 30])
def test_steps_planted_in_real_recordings(public_data, width):
    signals = recordings.unmarked(public_data).values()
    recall = np.mean([field_cases.planted_recall(gd.detect, x, width, SEED) for x in signals])
    # Of 560 steps, so chance moves it by about 0.01 for plain ones and 0.02 for faint ones.
    assert recall >= (0.95 if width else 0.75)


def test_untouched_recordings_give_few_events(public_data):
    assert np.mean([len(gd.detect(x)) for x in recordings.unmarked(public_data).values()]) <= 12


def test_a_rivers_recalibrations(public_data):
    found = recordings.river(public_data).score()
    assert found.true == 43
    assert found.hits >= 36
    assert found.found <= 200


@pytest.mark.parametrize(
    "recording", [recordings.machine_temperature, recordings.pv_energy, recordings.irradiance_fault]
)
def test_every_plain_mark_is_found(public_data, recording):
    found = recording(public_data).score()
    assert found.hits == found.true


@pytest.mark.parametrize(("settings", "least"), [({}, 0.6), ({"min_length": 4}, 0.75)])
def test_a_nanopore_read(public_data, settings, least):
    assert recordings.nanopore(public_data, **settings).score().f1 >= least
