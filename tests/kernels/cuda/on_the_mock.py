"""A script for test_real_cupy.py."""

from tests.mock_gpu import driver  # before CuPy

# isort: split
from unittest import mock

import cupy
import dask.array as da
import numpy as np

import gpu_detect as gd
from gpu_detect.kernels import check, cpu, cuda
from gpu_detect.kernels.cpu.passes import scratch_size
from gpu_detect.kernels.cuda import finding
from pipelines.benchmarks.gpu_resources import counted, host_work
from pipelines.benchmarks.workloads import stepped_noise

STEPS = stepped_noise(4, 100, 50) + np.float32(10) * (np.arange(100) >= 50)


def results_from_several_streams():
    x = check.troubled_signals(3, 700, "f4")[1:]
    with mock.patch.object(finding, "PART_SAMPLES", 700):
        assert check.finding_fault(cuda, cpu, x) is None
    assert (len(driver.launches), driver.counts["waits"], driver.counts["spins"]) == (4, 2, 0)
    assert check.sliding_fault(cuda, cpu, x) is None


def a_card_with_room_for_one_team():
    x = check.troubled_signals(1, 300, "f4")
    cupy.get_default_memory_pool().free_all_blocks()
    room = scratch_size(check.trial(300)[1], 300) * 3 // 2
    with (
        mock.patch.dict(driver.limits, memory=room),
        mock.patch.object(finding, "spare_bytes", lambda: 1 << 40),
    ):
        assert check.finding_fault(cuda, cpu, x) is None


def waits_for_a_long_channel():
    assert host_work(driver, stepped_noise(1, 9_000_000), repeats=1)[1] == 2


def counts_for_a_tile():
    x = stepped_noise(1, 1 << 17)
    counts = counted(driver, x)
    assert 62 < counts["instructions"] / x.size <= 800, counts  # a filter has 31 taps
    assert 0 < counts["float64"] / x.size <= 30, counts
    # The samples are read, and their differences written and read, at the very least.
    assert counts["global_bytes"] >= 3 * x.nbytes and counts["slots"] > counts["instructions"]


def a_transposed_array_on_another_card():
    x = STEPS.reshape(2, 2, -1)
    with cupy.cuda.Device(1):
        resident = cupy.asarray(x).transpose(1, 0, 2)
    assert len(gd.detect(resident, backend="cuda")) == 4
    v = gd.residual(resident, window=32, backend="cuda")
    expected = gd.residual(x.transpose(1, 0, 2), window=32, backend="cpu")
    assert v.device.id == 1 and np.allclose(v.get(), expected, atol=1e-4, equal_nan=True)


def dask_chunks_from_the_callers_stream():
    with cupy.cuda.Stream(non_blocking=True):
        lazy = da.from_array(cupy.asarray(STEPS[:2]), (1, -1), asarray=False, name=False)
        assert len(gd.detect(lazy, backend="cuda")) == 2


results_from_several_streams()
a_card_with_room_for_one_team()
a_transposed_array_on_another_card()
dask_chunks_from_the_callers_stream()
counts_for_a_tile()
waits_for_a_long_channel()
print("passed")
