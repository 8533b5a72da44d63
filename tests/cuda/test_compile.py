"""NVRTC compiles every kernel that can be launched. This needs no device."""

import sys

import pytest

from gpu_detect.kernels.cuda.launch import PROGRAMS, Program
from pipelines.gpu_resources import ARCHITECTURES, compile_for

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="there is no NVRTC for macOS")

# More than this needs an opt-in, and halves the occupancy of an sm_75 card.
MOST_SHARED = 48 * 1024


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.kernels[0])
def test_no_kernel_spills(program, architecture):
    compiled = compile_for(program, architecture)
    assert len(compiled) == len(program.kernels) * len(program.types)
    for kernel in compiled:
        assert kernel.registers > 0 and kernel.local == 0 and kernel.shared <= MOST_SHARED, kernel


def test_local_memory_would_be_noticed(monkeypatch):
    code = """template <class T> __global__ void shuffle(T* x, int* order) {
        T kept[64];
        for (int i = 0; i < 64; i++) kept[order[i]] = x[i];
        for (int i = 0; i < 64; i++) x[i] = kept[i];
    }"""
    monkeypatch.setattr(Program, "code", lambda self: code)
    (kernel,) = compile_for(Program((), ("shuffle",), ("float32",)), 80)
    assert kernel.local >= 256
