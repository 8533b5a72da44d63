"""Cycles that were found unasked are named, briefly, and are no cause for a warning."""

import numpy as np
import pandas as pd
import pytest

import gpu_detect as gd
from gpu_detect.detection.cycles import MOST_NOTES, Cycles, cycle_rows, names_a_cycle


def notes_for(periods):
    rows = cycle_rows(np.asarray(periods, np.float32), 0)
    return Cycles([rows]).notes(None, np.ndarray.tolist, len(periods))


def test_a_cycle_is_named_after_the_warnings_with_its_duration_and_channel():
    noise = np.random.default_rng(0).normal(size=(2, 8000))
    columns = {"calm": noise[0], "sun": noise[1] + 30 * np.sin(np.arange(8000) * np.pi / 24)}
    frame = pd.DataFrame(columns | {"site": "x"}, pd.date_range("2024", periods=8000, freq="30min"))
    with pytest.warns(UserWarning) as warned:
        notes = gd.detect(frame).attrs["notes"]
    assert notes == [
        *(str(warning.message) for warning in warned),
        "a cycle of 48 samples (1d) was found and subtracted from channel sun",
    ]
    assert gd.detect(noise).attrs["notes"] == []


def test_a_few_steps_up_and_down_are_no_cycle():
    t = np.arange(1 << 20)
    events = gd.detect(np.random.default_rng(0).normal(size=len(t)) + 3 * (t // 50_000 % 2))
    assert (len(events), events.attrs["notes"]) == (20, [])


def test_periods_that_are_nearly_equal_are_one_cycle():
    assert notes_for([[[100, 99.6], [100.5, 0]], [[100, 0], [104, 0]]]) == [
        "a cycle of 100 samples was found and subtracted from all 2 channels",
        "a cycle of 104 samples was found and subtracted from channel 1",
    ]


def test_the_notes_stay_short_for_many_channels_and_periods():
    periods = np.random.default_rng(0).uniform(10, 5000, (100_000, 1, 1))
    periods[:60_000] = 1440
    notes = notes_for(periods)
    assert notes[0].startswith("a cycle of 1,440 samples was found and subtracted from 60,")
    assert len(notes) == MOST_NOTES + 1
    assert all(names_a_cycle(note) and len(note) < 200 for note in notes)
