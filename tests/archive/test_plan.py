import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_detect import InputError
from gpu_detect.archive.memory import PROGRAM, share_memory
from gpu_detect.archive.plan import decodings, make_plan
from gpu_detect.detection.tiles import Grid


def layout(shape, chunks):
    source = SimpleNamespace(channel_shape=shape[:-1], length=shape[-1], chunks=chunks, itemsize=4)
    return source, Grid(shape[-1], 4096)


@given(
    sides=st.lists(st.tuples(st.integers(1, 12), st.integers(1, 15)), max_size=3),
    length=st.integers(15, 5_000_000),
    depth=st.integers(1, 3_000_000),
    threads=st.integers(1, 64),
)
def test_tasks_cover_each_tile_of_each_channel_once(sides, length, depth, threads):
    source, grid = layout((*(s for s, _ in sides), length), (*(c for _, c in sides), depth))
    plan = make_plan(source, grid, threads)
    covered = np.zeros((*source.channel_shape, grid.count), int)
    for task in range(plan.count):
        box, first, stop = plan.part(task)
        covered[(*box, slice(first, stop))] += 1
    assert (covered == 1).all()


def test_the_number_of_tasks_follows_the_bytes_and_not_the_chunks():
    def tasks(length, chunks):
        return make_plan(*layout((64, length), chunks), threads=4).count

    counts = [tasks(1 << 24, chunks) for chunks in [(1, 16), (64, 100), (1, 1 << 20), (8, 1 << 16)]]
    assert max(counts) <= 4 * min(counts) < 1000
    assert tasks(1 << 32, (1, 16)) > 8 * counts[0]


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((32, 1 << 22), (1, 1 << 20)),
        ((32, 1 << 22), (32, 1 << 15)),
        ((100_000, 2000), (500, 2000)),
        ((2000, 10**8), (2000, 500)),
        ((10**10,), (10**6,)),
    ],
)
def test_chunks_are_decoded_about_once_and_every_thread_has_work(shape, chunks):
    source, grid = layout(shape, chunks)
    plan = make_plan(source, grid, threads=2)
    assert decodings(plan, source, grid) < 1.3
    assert plan.count >= 4


def test_the_last_task_of_a_huge_archive_is_exact():
    source, grid = layout((1001, 25 * 10**9), (10, 10**6))
    plan = make_plan(source, grid, threads=1000)
    box, _, stop = plan.part(plan.count - 1)
    assert (box[0].stop, grid.tile(stop - 1).stop) == (1001, 25 * 10**9)
    assert plan.count < 10**6


@pytest.mark.parametrize(("shape", "cause"), [((0, 100), "no channels"), ((10**9,) * 2, "at most")])
def test_absurd_shapes_are_refused(shape, cause):
    with pytest.raises(InputError, match=cause):
        make_plan(*layout(shape, (1, 100)), threads=2)


@given(limit=st.integers(600, 4000), threads=st.integers(1, 64), depth=st.integers(1, 10**6))
def test_the_threads_together_keep_to_the_memory_limit(limit, threads, depth):
    source, grid = layout((64, 10**8), (8, depth))
    budget = share_memory(source, grid, limit * 10**6, threads)
    decoding = 2 * math.prod(source.chunks) * (budget.chunks or 10)
    assert 1 <= budget.threads <= threads
    assert budget.samples > grid.step
    assert PROGRAM + budget.threads * 4 * (budget.samples + decoding) <= limit * 10**6


def test_a_chunk_that_cannot_fit_is_refused_with_the_limit_that_it_needs():
    source, grid = layout((100, 10**6), (100, 10**6))
    with pytest.raises(InputError, match=r"400 MB .* limit of 1\.2\d GB.*Raise --memory"):
        share_memory(source, grid, 10**9, threads=2)
    assert share_memory(source, grid, 1300 * 10**6, threads=2).threads == 1
    with pytest.raises(InputError, match="more than this machine has"):
        share_memory(*layout((10**6, 10**7), (10**6, 10**7)), None, threads=2)
