"""The product's own launches, repeated under the address, undefined and thread sanitizers."""

import re

import numpy as np
import pytest

from gpu_detect.kernels import check, core, cpu, cuda
from gpu_detect.kernels.check import sliding_fault, troubled_signals
from tests.emulator import replay
from tests.emulator.stand_in import emulated


def awkward_signals(length=1500):
    """A crowd, red noise, heavy tails, coarse digits, a slow step, a square wave, a constant."""
    rng, t = np.random.default_rng(0), np.arange(length)
    noise = rng.normal(size=length)
    return np.array(
        [
            noise + 6 * rng.normal(size=length // 12 + 1).repeat(12)[:length],
            noise.cumsum() + 30 * (t > 700),
            rng.standard_t(2, length) + 9 * (t > 700),
            np.rint(noise / 3 + t / 400),
            noise + np.clip(t - 600, 0, 30) + 12 * (abs(t - 1100) < 3),
            noise / 5 + t // 25 % 2 * 4,
            0 * noise,
        ],
        "f4",
    )


@pytest.fixture(scope="module")
def launches():
    def find(x, ticks=None, **settings):
        tiles, plan = check.trial(x.shape[1], **settings)
        cuda.find(x, tiles[:1], ticks, plan)

    with emulated() as machine, replay.recorded(machine) as recording:
        troubled = troubled_signals(3, 1500, "f4")
        find(troubled)
        find(awkward_signals())
        find(awkward_signals(300), min_length=1)
        find(troubled, check.uneven_ticks(1500))
        for settings in check.SETTINGS.values():
            find(troubled[1:], **settings)
        for length, dtype in ((15, "f4"), (33, "f8"), (64, "i1"), (9000, "i2")):
            find(np.asfortranarray(troubled_signals(2, length, dtype)))
        for length, window in ((19, 20), (257, 257), (599, 20)):
            assert sliding_fault(cuda, cpu, troubled_signals(2, length, "f4"), window) is None
    return recording


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize(
    ("side", "sanitizer"), [("gpu", "thread"), ("gpu", "address"), ("cpu", "address")]
)
def test_the_core_is_clean(launches, side, sanitizer):
    source = replay.gpu_source() if side == "gpu" else replay.cpu_source()
    if sanitizer == "address":
        source = replay.with_arrays_apart(source)
    assert (report := replay.sanitize(launches, source, sanitizer)) == "", report


# The first pass alone, which compiles in a moment.
FIRST_PASS = """
void first_pass(const Batch batch) {
    __shared__ Tile t;
    once([&] {
        t.samples = batch.samples + batch.row_stride, t.stride = batch.stride, t.type = batch.type;
        t.length = batch.longest, lay_out(t, *batch.plan, batch.longest, batch.scratch);
    });
    drop_missing(t, false);
}
static const char* repeat(int, int, char* call) {
    return emulator::run(emulator::Kernel<first_pass>::call, 1, call);
}"""


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize(
    ("sanitizer", "right", "wrong", "report"),
    [
        ("thread", r"(body\(i\);\s+)__syncthreads\(\);", r"\1", "data race"),
        (
            "address",
            r"take\(t.index, length\)",
            "take(t.index, length / 2)",
            "heap-buffer-overflow",
        ),
    ],
    ids=["a removed barrier", "a scratch array too short"],
)
def test_a_planted_bug_is_caught(launches, sanitizer, right, wrong, report):
    source, count = re.subn(right, wrong, f'#include "cuda.h"\n{core.source(*core.COMMON)}')
    assert count
    assert report in replay.sanitize(
        launches[:1], replay.with_arrays_apart(source + FIRST_PASS), sanitizer
    )
