"""Divide a scan into tasks, by arithmetic alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gpu_detect.archive.boxes import Part, Shape, fitting_shape
from gpu_detect.detection.tiles import Grid
from gpu_detect.errors import InputError
from gpu_detect.sources.source import Source

# Over 4 PB of float32. More than this is taken for damaged metadata.
MOST_SAMPLES = 1 << 50
# A few seconds of work: what a kill can lose, and what bounds the events that a task holds.
LONGEST_TASK = 1 << 28
# Where a chunk spans many channels, one tile of them may be larger, to spare decoding it again.
WIDEST_TASK = 1 << 30
# Fixed costs, counted in samples that could be scanned in the same time.
TASK_COST = 1 << 20
CALL_COST = 1 << 15
FILE_COST = 1 << 17  # for each task that opens one of many. Threads take turns at this


@dataclass(frozen=True)
class Plan:
    """Each task is a box of channels and a run of tiles. A box's tasks are consecutive."""

    channel_shape: Shape
    box_shape: Shape
    tiles: int  # in a channel
    run: int  # tiles in a task
    first: int = 0  # the tiles before this one are kept from an earlier scan

    @property
    def tasks_per_box(self) -> int:
        return -(-(self.tiles - self.first) // self.run)

    @property
    def count(self) -> int:
        sides = zip(self.channel_shape, self.box_shape, strict=True)
        return math.prod(-(-extent // step) for extent, step in sides) * self.tasks_per_box

    def part(self, task: int) -> Part:
        rest, along = divmod(task, self.tasks_per_box)
        box: list[slice] = []
        for extent, step in zip(self.channel_shape[::-1], self.box_shape[::-1], strict=True):
            rest, at = divmod(rest, -(-extent // step))
            box.insert(0, slice(at * step, min(extent, (at + 1) * step)))
        first = self.first + along * self.run
        return Part(tuple(box), first, min(self.tiles, first + self.run))


def make_plan(source: Source, grid: Grid, threads: int, first: int = 0, files: int = 0) -> Plan:
    """The plan that should finish soonest on this many threads, from the tile `first` on."""
    samples = math.prod(source.channel_shape) * source.length
    if samples == 0:
        raise InputError("the input has no channels. Check the variable and the selection")
    if samples > MOST_SAMPLES:
        raise InputError(
            f"the input claims {samples:,} samples, and one scan takes at most {MOST_SAMPLES:,}. "
            "Check its metadata, or select some channels or a time range"
        )

    samples -= math.prod(source.channel_shape) * first * grid.step
    opening = FILE_COST * files * (1 - first / grid.count)

    def duration(plan: Plan) -> float:
        repeats = decodings(plan, source, grid)
        task = samples * (1 + repeats) / plan.count + TASK_COST + CALL_COST * plan.run
        # The last task may run alone, and an interruption loses the tasks under way.
        return task * (math.ceil(plan.count / threads) + 0.5) + opening * repeats

    return min(_candidates(source, grid, first), key=duration)


def decodings(plan: Plan, source: Source, grid: Grid) -> float:
    """About how many times the plan decodes each chunk."""
    *sides, depth = map(min, source.chunks, (*source.channel_shape, source.length))
    across = math.prod(-(-side // step) for side, step in zip(sides, plan.box_shape, strict=True))
    length = source.length - plan.first * grid.step
    # Tasks overlap by their margins, and each decodes whole chunks at either end.
    seam = 2 * grid.margin + depth * (2 if depth % grid.step == 0 else 1)
    along = min(plan.tasks_per_box, 1 + (plan.tasks_per_box - 1) * seam / length)
    return across * along


def _candidates(source: Source, grid: Grid, first: int) -> Iterator[Plan]:
    tile = min(grid.step, source.length)
    for most in _halvings(min(math.prod(source.channel_shape), max(1, WIDEST_TASK // tile))):
        shape = fitting_shape(source.channel_shape, source.chunks[:-1], most)
        for run in _halvings(grid.count - first):
            if run == 1 or math.prod(shape) * run * tile <= LONGEST_TASK:
                yield Plan(source.channel_shape, shape, grid.count, run, first)


def _halvings(number: int) -> Iterator[int]:
    while number > 1:
        yield number
        number = -(-number // 2)
    yield 1
