"""What can be kept of an earlier scan when its input has grown.

A tile's events depend only on the samples that it reads. So the tiles that end before the new data
keep theirs, and a new checkpoint starts with those.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.archive.absent import ABSENT
from gpu_detect.archive.checkpoint import Checkpoint, Kept
from gpu_detect.archive.results import Damaged, Run, open_result, source_of
from gpu_detect.archive.stored_events import event_batches, probe, records
from gpu_detect.archive.task import Job
from gpu_detect.detection.cycles import CYCLE, Cycles
from gpu_detect.detection.tiles import Grid, leeway
from gpu_detect.kernels.contract import EVENT
from gpu_detect.sources.source import Source

# Slopes are per sampling interval. If new data changes that by more, all is scanned again.
SAME_INTERVAL = 0.01
PLACES = ("index", "index_low", "index_high", "position")


def state_of(job: Job, variable: str | None) -> dict[str, Any]:
    """What a later scan needs to know of this one's input. `variable` is that option as given."""
    first = job.source.stored_index(0)
    return {
        "input": job.source.state(),
        "variable": variable,
        "read": [first, first + job.source.length],
        "reported": [first + job.reported.start, first + job.reported.stop],
        "interval": job.source.interval,
    }


def state_of_findings(empty: np.ndarray, cycles: Cycles, absent: dict[int, int]) -> dict[str, Any]:
    """The rest of a result's state: what its checkpoint knew, and its table does not tell."""
    channels = dict(cycles.channels)
    if len(cycles.others):  # their note gives only the range of their periods
        channels |= dict.fromkeys(
            cycles.others["period"][[0, -1]].tolist(), cycles.others["channel"]
        )
    return {
        "empty": _runs(np.flatnonzero(empty)),
        "cycles": [[period, _runs(np.unique(own))] for period, own in channels.items()],
        "absent_chunks": sorted(map(list, absent.items())),
    }


def keep(earlier: Run | Checkpoint, job: Job, state: dict[str, Any]) -> Kept | None:
    """None unless the input has only grown. `state` is that of the new scan."""
    header = earlier.summary if isinstance(earlier, Run) else earlier.header
    before, source, grid = header["state"], job.source, job.detector.grid
    if (unchanged := source.unchanged(before["input"])) is None:
        return None
    unchanged = min(unchanged, before["reported"][1])
    tiles = _settled_tiles(header, state, grid, unchanged)
    old, renumbered = source, np.arange(math.prod(source.channel_shape))
    if tiles and before["input"].get("channels") != state["input"].get("channels"):
        try:
            renumbered = _renumbered(old := source_of(header), source)
        except (KeyError, ValueError, TypeError):  # its channels cannot be matched
            tiles = 0
    about = {"length": len(range(*before["reported"])), "unchanged": unchanged, "of": _mark(header)}
    empty = np.ones(math.prod(source.channel_shape), bool)
    if not tiles:
        return Kept(0, {}, empty, [], [], about)
    tables: dict[str, Iterable[np.ndarray]]
    if isinstance(earlier, Run):
        left, backends, was_empty = [], header["backends"], np.zeros(len(renumbered), bool)
        was_empty[_numbers(before["empty"])] = True
        places, counts = np.array(before["absent_chunks"], np.int64).reshape(-1, 2).T
        tables = {
            "events": _events_of(earlier, old, before["read"][0]),
            "cycles": [records(CYCLE, channel=_numbers(n), period=p) for p, n in before["cycles"]],
            "absent_chunks": [records(ABSENT, tile=places, count=counts)],
        }
    else:
        left, backends, was_empty = list(earlier.left()), earlier.backends(), earlier.empty()
        tables = {name: earlier.settled(name) for name in ("events", "cycles", "absent_chunks")}
        if old is not source:  # the boxes of its unfinished tasks now hold other channels
            tiles = min([tiles, *(part.first for part in left)])

    def before_the_seam(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for rows in pieces:
            is_kept = rows["tile"] < tiles
            if rows.dtype == EVENT:
                is_kept &= rows["index"] < tiles * grid.step + leeway(rows)
            rows = rows.compress(is_kept)
            rows["channel"] = renumbered[rows["channel"]]
            yield rows

    empty[renumbered] = was_empty
    left = [part._replace(stop=min(part.stop, tiles)) for part in left if part.first < tiles]
    tables = {name: before_the_seam(pieces) for name, pieces in tables.items()}
    return Kept(tiles, tables, empty, left, backends, about)


def _settled_tiles(
    header: dict[str, Any], state: dict[str, Any], grid: Grid, unchanged: int
) -> int:
    """How many tiles read the same samples now as before. `unchanged` is a stored index."""
    before = header["state"]
    is_alike = (
        header["tile"] == {"step": grid.step, "margin": grid.margin}
        and all(before[span][0] == state[span][0] for span in ("read", "reported"))
        and math.isclose(before["interval"] or 0, state["interval"] or 0, rel_tol=SAME_INTERVAL)
    )
    earlier = Grid(len(range(*before["read"])), grid.widest_window)
    whole = (unchanged - before["read"][0] - grid.margin) // grid.step
    return max(0, min(whole, earlier.count - 1, grid.count - 1)) if is_alike else 0


def _renumbered(old: Source, new: Source) -> np.ndarray:
    """Each old channel's number among the new ones. Raises if its row of the table differs."""
    before = probe(old, channel=np.arange(math.prod(old.channel_shape)))
    if "variable" not in before and isinstance(new.describe()["variable"], list):
        before.insert(0, "variable", old.describe()["variable"])
    numbers = np.clip(new.channel_numbers(before), 0, math.prod(new.channel_shape) - 1)
    after = probe(new, channel=numbers)
    labels = list(before)[: list(before).index("index")]
    if not before[labels].astype("string").equals(after[labels].astype("string")):
        raise ValueError
    return numbers


def _events_of(run: Run, source: Source, first: int) -> Iterator[np.ndarray]:
    """A result's table as EVENT rows. Their seams are settled, so all are given to tile 0."""
    count = 0
    for batch in event_batches(run.events_path):
        table, count = batch.to_pandas(), count + len(batch)
        measures = {name: table[name] for name in EVENT.names or () if name in table}
        try:
            events = records(EVENT, **measures | {"channel": source.channel_numbers(table)})
        except (ValueError, KeyError) as error:
            raise Damaged(run.events_path, str(error)) from None
        for column in PLACES:
            events[column] -= first
        yield events
    if count != run.summary["events"]:
        raise Damaged(run.events_path, "it has been edited")


def _mark(header: dict[str, Any]) -> list[Any]:
    return [header["input"], header["fingerprint"]]


def tabulator(
    source: Source, checkpoint: Checkpoint, folder: Path
) -> Callable[[np.ndarray, bool], pd.DataFrame]:
    """`source.table`, but with old events' times from the earlier result, to spare the old data."""
    if not checkpoint.plan.first:
        return source.table
    extends = checkpoint.header["extends"]
    try:
        earlier = open_result(folder)
        batches = event_batches(earlier.events_path, ["index", "time"])
        known = pd.concat(batch.to_pandas().drop_duplicates("index") for batch in batches)
        times = known.drop_duplicates("index").set_index("index")["time"]
    except (OSError, ValueError, KeyError):  # it is gone or has no times, which only costs time
        return source.table
    if times.empty or extends["of"] != _mark(earlier.summary):
        return source.table
    times = times[times.index < extends["unchanged"]]

    def table(events: np.ndarray, position: bool) -> pd.DataFrame:
        indices = events["index"] + source.stored_index(0)
        places, stand_ins = times.index.get_indexer(indices), events.copy()
        stand_ins["index"][places >= 0] = source.length - 1
        found = source.table(stand_ins, position).assign(index=indices)
        old = times.take(places[places >= 0]).astype(found["time"].dtype)
        found.loc[places >= 0, "time"] = old.array
        return found

    return table


def _runs(numbers: np.ndarray) -> list[list[int]]:
    """Rising numbers as the start and stop of each run of them."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [[int(run[0]), int(run[-1]) + 1] for run in runs if len(run)]


def _numbers(runs: list[list[int]]) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *(np.arange(*run) for run in runs)])
