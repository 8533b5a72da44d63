"""The product's own launches, repeated under AddressSanitizer and ThreadSanitizer."""

import re

import numpy as np
import pytest

from gpu_detect.kernels import contract as c
from gpu_detect.kernels import cuda
from gpu_detect.kernels.check import sliding_fault, trial_bank, troubled_signals
from gpu_detect.kernels.cuda.launch import PROGRAMS
from tests.emulator.replay import recorded, sanitize


def sweep_and_load(x):
    found = cuda.sweep(x, c.choose_units(x), trial_bank(threshold=1))  # overflows the buffer
    found.state[:] = c.WANTED
    found.load()


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_the_kernels_are_clean(emulator, sanitizer):
    with recorded(emulator) as recording:
        for length in (1, 12, 2 * c.CELL + 3):
            sweep_and_load(troubled_signals(3, length, "f4"))
        sweep_and_load(np.asfortranarray(troubled_signals(35, 70, "f4")))
        sweep_and_load(troubled_signals(2, c.CELL, "f8"))
        sweep_and_load(troubled_signals(2, c.CELL + 40, "i1"))
        for length, window in ((257, 257), (599, 20)):
            assert sliding_fault(cuda, troubled_signals(2, length, "f4"), window) is None
    launched = {kernel.name.split("<")[0] for kernel, _ in recording}
    assert launched == {kernel for program in PROGRAMS for kernel in program.kernels}
    assert sanitize(recording, sanitizer) == ""


@pytest.mark.parametrize(
    ("sanitizer", "right", "wrong", "report"),
    [
        ("thread", "ALL_LANES : 0;\n    __syncthreads();", "ALL_LANES : 0;", "data race"),
        (
            "address",
            "first + i < length ? row",
            "first + i <= length ? row",
            "heap-buffer-overflow",
        ),
        ("address", "kept[1 + WORDS];", "kept[WORDS];", "out of bounds|global-buffer-overflow"),
    ],
    ids=["a removed barrier", "a read past the input", "a shared array too short"],
)
def test_a_planted_bug_is_caught(emulator, sanitizer, right, wrong, report):
    with recorded(emulator) as recording:
        sweep_and_load(troubled_signals(2, 100, "f4"))
    compaction = [launch for launch in recording if "drop_missing" in launch[0].name]
    assert compaction[0][0].module.code.count(right) == 1
    assert re.search(report, sanitize(compaction, sanitizer, lambda c: c.replace(right, wrong)))
