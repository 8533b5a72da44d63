"""`detect`: the events of a signal in memory."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.detection.cycles import Cycles, distinct
from gpu_detect.detection.detector import Detector
from gpu_detect.detection.events import in_order, joined
from gpu_detect.detection.tiles import Tile, settle
from gpu_detect.errors import InputError
from gpu_detect.kernels import backends
from gpu_detect.options import explaining_keywords
from gpu_detect.settings import SHORTEST_SIGNAL, Settings
from gpu_detect.sources.signals import as_signal, by_rows, is_lazy, unmasked
from gpu_detect.sources.times import Times

NAMES_SHOWN = 5


class Found(NamedTuple):
    events: np.ndarray
    scanned: np.ndarray  # the channels that had enough samples
    cycles: np.ndarray


@explaining_keywords()
def detect(
    x: Any,
    *,
    window: int | Sequence[int] | None = None,
    trend: int | str | Sequence[int | str] | None = None,
    shape: str | None = None,
    orders: int | Sequence[int] = Settings.orders,
    false_alarms: float = Settings.false_alarms,
    min_size: float = Settings.min_size,
    measure: str = Settings.measure,
    min_length: int | str | timedelta = Settings.min_length,
    method: str = Settings.method,
    integrals: int | None = None,
    axis: int | str | None = None,
    backend: str = Settings.backend,
) -> pd.DataFrame:
    """Find the steps and slope changes in `x`, and return one row for each. Needs no settings.

    `x` is a NumPy, CuPy or Dask array, a list, or a pandas or xarray object, whose labels and
    times are kept. NaN, infinities and masked values are missing data. Time is the axis named
    `time` or holding dates, else the rows of a DataFrame or the last axis of an array.

    The columns are `channel`, `index` (the first sample of the new regime), `time` where `x` has
    one, `order` (0 a step, 1 a slope change), `size`, `score`, `window`, and the 95% interval
    `index_low` to `index_high`. `attrs["not_scanned"]` lists the channels that had no data, and
    `attrs["notes"]` names the cycles that were found, after any warnings about the input.

    window: samples in a window, as one length or several. By default, up to 4,096.
    trend: what to ignore: a polynomial degree, or a sum such as "1 + sin(20) + cycle(1d)".
    shape: a change that takes time, in place of `orders`: "settle(40)" or "ring(25, 60)".
    orders: 0 for steps, 1 for slope changes, n for jumps in the n-th derivative.
    false_alarms: how many false events to expect in a channel that has no change.
    min_size: the smallest change to report, in the data's units, or for spread as a ratio.
    measure: "level", or "spread" for changes in noise or gain.
    min_length: the shortest stretch that is not a spike, in samples or as a duration such as "6h".
    method: "adaptive", or "paper" for the published rule.
    integrals: how many iterated integrals the paper's filter has.
    axis: the time axis, by number or name.
    backend: "auto", "cuda", "cpu", or "numpy" for the slow reference.

    >>> import numpy as np, gpu_detect as gd
    >>> x = np.random.default_rng(0).normal(size=10_000) + 8 * (np.arange(10_000) >= 6000)
    >>> gd.detect(x)[["index", "order", "size"]].round()
       index  order  size
    0   6000      0   8.0
    """
    chosen = Settings.pick(locals())
    values, labels, notes = as_signal(x, chosen.axis)
    detector = Detector(chosen, values.shape[-1], labels.interval)
    if not values.size:
        raise InputError("the signal has no channels. Give at least one")
    backends.resolve(chosen.backend, values)  # refuses before anything is computed
    for note in notes:
        warnings.warn(note, stacklevel=3)

    channels = np.arange(math.prod(labels.shape)).reshape(labels.shape)
    scan = _scan_lazily if is_lazy(values) else _scan_now
    with backends.placed(values):
        found = scan(detector, values, channels, labels.times)
    (events,) = settle([in_order(joined(part.events for part in found))])
    table = labels.table(events, detector.solves_position)

    cycles = Cycles(part.cycles for part in found)
    notes += cycles.notes(detector.interval, labels.channel_names, channels.size)
    table.attrs.update(measure=chosen.measure, notes=notes)

    empty = np.ones(channels.size, bool)
    for part in found:
        empty[part.scanned] = False
    table.attrs["not_scanned"] = names = labels.channel_names(np.flatnonzero(empty))
    if names:
        warnings.warn(
            f"{len(names):,} of {channels.size:,} channels were not scanned, because fewer than "
            f"{SHORTEST_SIGNAL} of their samples are present: {names[:NAMES_SHOWN]}. "
            'The result\'s attrs["not_scanned"] lists them all',
            stacklevel=3,
        )
    return table


def _runs(
    detector: Detector, most: int, times: Times | None
) -> Iterator[tuple[list[Tile], np.ndarray | None]]:
    for tiles in detector.grid.runs(most):
        yield tiles, times.ticks(tiles[0].read_start, tiles[-1].read_stop) if times else None


def _scan_now(
    detector: Detector, values: Any, channels: np.ndarray, times: Times | None
) -> list[Found]:
    most = detector.batch_samples(values) // (channels.size * detector.grid.step)
    return [
        _scan_run(detector, tiles, ticks, channels, [values], 0)
        for tiles, ticks in _runs(detector, most, times)
    ]


def _scan_lazily(
    detector: Detector, values: Any, channels: np.ndarray, times: Times | None
) -> list[Found]:
    """A task for each run of tiles of each block of channels, on the chunks as they are."""
    import dask

    *sides, edges = (np.cumsum([0, *sizes]).tolist() for sizes in values.chunks)
    blocks, task, tasks = values.to_delayed(), dask.delayed(_scan_run, pure=False), []
    width = math.prod(values.chunksize[:-1])
    most = detector.batch_samples(values) // (width * detector.grid.step)
    if backends.resolve(detector.settings.backend, values) != "cuda":  # leave no core idle
        all_tiles = detector.grid.count * math.prod(blocks.shape[:-1])
        most = min(most, all_tiles // (os.cpu_count() or 1))
    for tiles, ticks in _runs(detector, most, times):
        first = np.searchsorted(edges, tiles[0].read_start, "right") - 1
        stop = np.searchsorted(edges, tiles[-1].read_stop)
        # Dask would take dataclasses apart, and build them again.
        shared = [dask.delayed(part, traverse=False) for part in (detector, tiles, ticks)]
        for place in np.ndindex(blocks.shape[:-1]):
            box = tuple(slice(side[n], side[n + 1]) for side, n in zip(sides, place, strict=True))
            tasks.append(task(*shared, channels[box], [*blocks[place][first:stop]], edges[first]))
    return list(dask.compute(*tasks))


def _scan_run(
    detector: Detector,
    tiles: Sequence[Tile],
    ticks: np.ndarray | None,
    channels: np.ndarray,
    blocks: Sequence[Any],
    start: int,
) -> Found:
    """Scan `channels` in blocks that follow one another in time, from sample `start` on."""
    first, stop, pieces = tiles[0].read_start, tiles[-1].read_stop, []
    for block in blocks:
        pieces.append(block[..., max(0, first - start) : stop - start])
        start += block.shape[-1]
    # Margins are not counted, so that a run that was cut to fit a batch takes one call.
    most = detector.batch_samples(blocks[0]) // (tiles[-1].stop - tiles[0].start)
    events, scanned, cycles = [], [np.empty(0, np.int64)], []
    for box in _boxes(channels.shape, max(1, most)):
        numbers = channels[box].ravel()
        with backends.placed(blocks[0]):
            rows = [unmasked(part[box]).reshape(len(numbers), part.shape[-1]) for part in pieces]
            samples = rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1)
        if backends.resolve(detector.settings.backend, samples) != "cuda":  # which takes any order
            samples = by_rows(samples)
        found = detector.scan_tiles(samples, tiles, ticks).numbered(numbers)
        events.append(found.events)
        cycles.append(found.cycles)
        scanned.append(numbers[found.present >= SHORTEST_SIGNAL])
    return Found(joined(events), np.concatenate(scanned), distinct(cycles))


def _boxes(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Cover the channels with boxes of at most `most`, so that any copy is of one box only."""
    if not shape:
        yield ()
    elif math.prod(shape):
        step = max(1, most // math.prod(shape[1:]))
        for first in range(0, shape[0], step):
            yield from ((slice(first, first + step), *rest) for rest in _boxes(shape[1:], most))
