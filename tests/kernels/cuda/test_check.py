"""The comparison of back ends forgives rounding, and nothing else."""

import numpy as np
import pytest

from gpu_detect.kernels import cpu
from gpu_detect.kernels.check import LENGTH, SURE_SCORE, events_fault, trial, troubled_signals


@pytest.fixture(scope="module")
def found():
    tiles, plan = trial(LENGTH)
    return cpu.find(troubled_signals(4, LENGTH, "f4"), tiles, None, plan)


def fault_with(found, events):
    return events_fault(found._replace(events=events), found)


def test_order_rounding_and_a_borderline_event_are_forgiven(found):
    events = np.delete(found.events, found.events["score"].argmin())[::-1]
    events["score"] *= 1.0001
    assert fault_with(found, events) is None


@pytest.mark.parametrize("column", ["index", "size", "score", "window", "index_high", "tile"])
def test_a_wrong_column_is_not(found, column):
    events = found.events.copy()
    events[column] += 2
    assert fault_with(found, events)


def test_a_lost_or_repeated_event_is_not(found):
    events, best = found.events, found.events["score"].argmax()
    beside = abs(events["index"] - events["index"][best]) <= events["window"][best]
    assert events["score"][best] > SURE_SCORE
    assert "clear change" in fault_with(found, events[~beside])
    assert "repeated" in fault_with(found, np.append(events, events[:1]))
    assert events_fault(
        found._replace(events=events[:0]), found._replace(events=events[events["score"] < 9][:1])
    )
