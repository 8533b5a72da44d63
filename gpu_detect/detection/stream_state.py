"""A stream's histories as the arrays of its saved state, and back from each stored format."""

from collections.abc import Mapping

import numpy as np

from gpu_detect.detection.history import History, Schedule
from gpu_detect.kernels.contract import SCOUT
from gpu_detect.kernels.records import CELL

FORMAT = 2
# What format 1 had not reported this long after, it had passed over for good.
WINDOWS_STILL_OPEN = 4


def as_arrays(histories: list[History], schedule: Schedule) -> dict[str, np.ndarray]:
    """Lists of different lengths are joined, and `counts` says how to part them."""
    lists = [
        (
            h.samples[max(h.used - schedule.kept, 0) : h.used].astype(np.float64),
            h.clock,
            np.array(h.looks, np.int64).reshape(-1, 3),
            np.array(h.reported, np.int64).reshape(-1, 2),
        )
        for h in histories
    ]
    joined = map(np.concatenate, zip(*lists, strict=True))
    return {
        **dict(zip(("samples", "clock", "looks", "reported"), joined, strict=True)),
        "counts": np.array([[len(part) for part in parts] for parts in lists]),
        "positions": np.array([(h.sweep, h.count, h.settled) for h in histories]),
        "levels": np.stack([h.levels for h in histories]),
    }


def from_arrays(arrays: Mapping[str, np.ndarray], schedule: Schedule) -> list[History]:
    """Raises ValueError or KeyError if these are no such arrays."""
    ends, parts = arrays["counts"].cumsum(axis=0), []
    for name, own in zip(("samples", "clock", "looks", "reported"), ends.T, strict=True):
        if len(arrays[name]) != own[-1]:
            raise ValueError(f"its {name} are cut short")
        parts.append(np.split(arrays[name], own[:-1]))
    if arrays["levels"].dtype != SCOUT or arrays["levels"].shape[1] != schedule.scout_levels:
        raise ValueError("its levels have another form")
    return [
        History(
            levels.copy(),
            sweep,
            count,
            settled,
            samples=samples.astype(np.float64),
            used=len(samples),
            clock=clock,
            looks=sorted(map(tuple, looks.tolist())),
            reported=list(map(tuple, reported.tolist())),
        )
        for levels, (sweep, count, settled), samples, clock, looks, reported in zip(
            arrays["levels"], arrays["positions"].tolist(), *parts, strict=True
        )
    ]


def from_format_1(arrays: Mapping[str, np.ndarray], schedule: Schedule) -> list[History]:
    """Format 1 kept cleaned samples in working units, the last ones as they came, and its changes.

    The samples that it had not yet taken in are in `pending`, which is left to the caller.
    """
    histories = []
    for row, state in enumerate(arrays["state"]):
        stored, received = int(state["stored"]), int(state["received"])
        latest = state["tail"][len(state["tail"]) - (received - stored) :]
        samples = np.concatenate([arrays["samples"][row, :stored] / state["scale"], latest])
        history = History.empty(schedule)
        history.store(samples, 0, schedule)
        # Its clock had a position and the samples missing before it, in all, for each gap.
        gaps = np.concatenate([[[0, 0]], arrays["clock"][row, : state["gaps"], :2]])
        history.clock = np.column_stack([gaps[:, 0], state["origin"] + gaps.sum(axis=1)])
        changes = arrays["changes"][row, : state["changes"]]
        # The two detectors may place a change differently, and format 1 kept a slow step in pieces.
        history.reported = [
            (at, 2 * (high - low) + 16)
            for at, low, high, reported in changes[["at", "low", "high", "reported"]].tolist()
            if reported
        ]
        history.settled = max(received - WINDOWS_STILL_OPEN * schedule.widest, 0)
        history.looks, history.sweep = [], (received // CELL + 1) * CELL
        histories.append(history)
    return histories
