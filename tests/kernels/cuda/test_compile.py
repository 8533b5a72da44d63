"""NVRTC's machine code. The detector's takes too long for a test:
pipelines/benchmarks/gpu_resources.py compiles that, and test_real_cupy.py runs its PTX."""

import sys

import pytest

from gpu_detect.kernels.cuda import launch
from pipelines.benchmarks.gpu_resources import compile_for

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="there is no NVRTC for macOS")


def test_the_sliding_kernel_stays_in_registers():
    used = compile_for(launch.source("slide_filter"), 80)
    assert used.registers > 0 and used.spills == used.stack == 0 and used.occupancy >= 0.25


def test_local_memory_would_be_noticed():
    code = """__global__ void shuffle(float* x, int* order) {
        float kept[64];
        for (int i = 0; i < 64; i++) kept[order[i]] = x[i];
        for (int i = 0; i < 64; i++) x[i] = kept[i];
    }"""
    assert compile_for(code, 80).stack >= 256
