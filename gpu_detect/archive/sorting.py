"""Sort any number of events in bounded memory: an external merge sort."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from gpu_detect.detection.events import in_order, joined
from gpu_detect.kernels.contract import EVENT

ROWS_IN_MEMORY = 1 << 17  # about 10 MB
RUNS_MERGED = 32


def sort_events(batches: Iterable[np.ndarray], folder: Path) -> Iterator[np.ndarray]:
    """Consecutive pieces of `in_order` of all the batches, with scratch space in `folder`."""
    with tempfile.TemporaryFile(dir=folder) as file:
        runs = [_write(file, [in_order(events)]) for events in regroup(batches, ROWS_IN_MEMORY)]
        while len(runs) > RUNS_MERGED:
            merged = _write(file, _merge(file, runs[:RUNS_MERGED]))
            runs = [*runs[RUNS_MERGED:], merged]
        yield from _merge(file, runs)


def regroup(batches: Iterable[np.ndarray], rows: int) -> Iterator[np.ndarray]:
    """The same events in batches of at least `rows`, then a last one that may be empty."""
    held, count = list[np.ndarray](), 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= rows:
            whole, held, count = joined(held), [], 0
            yield whole
    yield joined(held)


def _write(file: IO[bytes], batches: Iterable[np.ndarray]) -> range:
    """Append a sorted run, and return the offsets of the blocks in which to read it back."""
    start = file.seek(0, 2)
    for batch in batches:
        file.seek(0, 2)  # making the batch may have read from the same file
        file.write(batch.tobytes())
    return range(start, file.seek(0, 2), ROWS_IN_MEMORY // RUNS_MERGED * EVENT.itemsize)


def _merge(file: IO[bytes], runs: list[range]) -> Iterator[np.ndarray]:
    # For each unfinished run: the last channel and index read from it, and its blocks still unread.
    frontier = [(-1, -1, number, run) for number, run in enumerate(runs) if run]
    waiting = np.empty(0, EVENT)
    while frontier:
        blocks = [waiting]
        while frontier and len(blocks) <= RUNS_MERGED:
            *_, number, run = heapq.heappop(frontier)
            file.seek(run.start)
            block = np.frombuffer(file.read(min(run.step, run.stop - run.start)), EVENT)
            blocks.append(block)
            if len(run) > 1:
                rest = range(run.start + run.step, run.stop, run.step)
                heapq.heappush(frontier, (block["channel"][-1], block["index"][-1], number, rest))
        pool = in_order(joined(blocks))
        ready = len(pool)
        if frontier:  # unread rows all sort at or after the lowest frontier
            channel, index = frontier[0][:2]
            earlier = (pool["channel"] == channel) & (pool["index"] < index)
            ready = int(np.count_nonzero(earlier | (pool["channel"] < channel)))
        yield pool[:ready]
        waiting = pool[ready:]
