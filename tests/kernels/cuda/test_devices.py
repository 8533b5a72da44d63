"""What crosses the bus, which device and stream do the work, and running short of memory."""

import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest

import gpu_detect as gd
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels import cpu, cuda, reference
from gpu_detect.kernels.check import (
    events_fault,
    finding_fault,
    trial,
    troubled_signals,
    uneven_ticks,
)
from gpu_detect.kernels.cpu.passes import scratch_size
from gpu_detect.kernels.cuda import device, finding, memory
from pipelines.benchmarks.workloads import stepped_noise
from tests.emulator import arrays, runtime

pytestmark = pytest.mark.usefixtures("emulator")


def fault_in(x, ticks=None):
    return finding_fault(cuda, cpu, x, ticks)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["i1", ">u2", "f2", "f4"])
def test_samples_go_up_in_their_stored_width_and_order(emulator, dtype, order):
    x = (10 * np.random.default_rng(0).normal(size=(2, 500)) + 60).astype(dtype, order)
    sent = memory.Copies().up(x)
    assert (emulator.uploaded, sent.strides) == (x.nbytes, x.strides)
    np.testing.assert_array_equal(sent.values, x)


@pytest.mark.parametrize(("every", "most"), [(50_000, 0.01), (500, 0.2)])
def test_only_events_come_down(emulator, every, most):
    x = stepped_noise(1, 400_000, every)
    assert len(gd.detect(x, backend="cuda")) > 0.8 * x.size / every
    assert emulator.downloaded <= most * x.size and emulator.uploaded < 1.05 * x.nbytes


def test_a_batch_holds_64_million_samples():
    assert cuda.batch_samples(trial(100)[1]) >= 1 << 26


@pytest.mark.parametrize("part", [1 << 23, 5000, 100])
def test_parts_get_streams_of_their_own_and_add_no_wait(emulator, monkeypatch, part):
    monkeypatch.setattr(finding, "PART_SAMPLES", part)
    emulator.multiprocessors = 8
    assert fault_in(troubled_signals(5, 2000, "f4"), uneven_ticks(2000)) is None
    streams = {launch.stream for launch in emulator.launches}
    assert len(streams) == len(emulator.launches) == {1 << 23: 1, 5000: 4, 100: 8}[part]
    assert (emulator.waits, emulator.spins) == (2, 0)


def test_a_full_event_buffer_is_run_again(emulator, monkeypatch):
    monkeypatch.setattr(finding, "SAMPLES_PER_EVENT", 1 << 20)
    assert fault_in(troubled_signals(2, 2000, "f4")) is None
    assert (len(emulator.launches), emulator.waits) == (2, 3)


def test_device_input_is_not_copied_whatever_its_strides(emulator):
    x = troubled_signals(4, 40_000, "f4")
    resident = arrays.asarray(x)[::-2, 3::8]
    emulator.uploaded = 0
    tiles, plan = trial(resident.shape[1])
    found = cuda.find(resident, tiles, None, plan)
    assert events_fault(found, cpu.find(x[::-2, 3::8], tiles, None, plan)) is None
    assert emulator.uploaded < plan.record.nbytes + 100


def test_threads_take_the_devices_in_turn_and_keep_a_stream_each(emulator):
    emulator.devices = 2
    together = threading.Barrier(4)

    def work(seed):
        together.wait()
        return [fault_in(troubled_signals(1, 500, "f4", seed)) for _ in range(2)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [[None, None]] * 4
    places = {(launch.device, launch.stream) for launch in emulator.launches}
    assert sorted(number for number, _ in places) == [0, 0, 1, 1]


def test_the_main_thread_uses_the_current_device(emulator):
    emulator.devices = 3
    with runtime.Device(2):
        assert fault_in(troubled_signals(2, 100, "f4")) is None
    assert {launch.device for launch in emulator.launches} == {2}


@pytest.mark.parametrize(("devices", "expected"), [(1, 0), (3, 2)])
def test_a_clusters_worker_uses_the_device_of_its_number(emulator, monkeypatch, devices, expected):
    emulator.devices = devices
    monkeypatch.setenv(device.WORKER_NUMBER, "5")
    for _ in range(2):
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(fault_in, troubled_signals(1, 100, "f4")).result() is None
    assert {launch.device for launch in emulator.launches} == {expected}


def test_device_input_stays_on_its_device_and_the_callers_stream(emulator):
    emulator.devices = 2
    with runtime.Device(1), runtime.Stream() as stream:
        resident = arrays.asarray(troubled_signals(2, 100, "f4"))
        with runtime.Device(0):
            assert fault_in(resident) is None
    assert {(launch.device, launch.stream) for launch in emulator.launches} == {(1, stream)}


def test_a_transposed_array_on_another_device(emulator):
    emulator.devices = 2
    x = stepped_noise(4, 600, 300).reshape(2, 2, -1)
    with runtime.Device(1):
        resident = arrays.asarray(x).transpose(1, 0, 2)
    assert len(gd.detect(resident, backend="cuda")) == 4
    assert gd.residual(resident, window=32, backend="cuda").device.id == 1


@pytest.mark.parametrize("call", [gd.detect, gd.residual])
def test_dask_does_not_start_before_the_callers_stream_has_written_the_chunks(emulator, call):
    resident, written = arrays.asarray(stepped_noise(1, 600, 300)), []
    lazy = da.from_array(resident, 300, asarray=False, name=False)
    with runtime.Stream(non_blocking=True) as stream:
        stream.pending.append(lambda: written.append(len(emulator.launches)))
        call(lazy, backend="cuda")
    assert written == [0]


def test_teams_are_as_many_as_the_free_memory_allows(emulator):
    x, emulator.multiprocessors = troubled_signals(6, 1000, "f4"), 100
    assert fault_in(x) is None
    emulator.memory = 7 * scratch_size(trial(1000)[1], 1000)
    assert fault_in(x) is None
    assert [launch.blocks for launch in emulator.launches] == [12, 3]


def test_samples_that_would_leave_no_room_for_teams_go_up_in_turn(emulator):
    x = np.full((1500, 1000), np.nan)
    tiles, plan = trial(1000)
    emulator.memory = 2 * x.nbytes
    cuda.find(x, tiles[:1], None, plan)
    assert len(emulator.launches) > 1 and min(launch.blocks for launch in emulator.launches) > 1


def test_memory_that_another_program_takes_meanwhile_changes_no_event(emulator, monkeypatch):
    monkeypatch.setattr(finding, "spare_bytes", lambda: 1 << 40)
    emulator.memory = int(1.5 * scratch_size(trial(1000)[1], 1000))
    assert fault_in(troubled_signals(3, 1000, "f4")) is None
    assert {launch.blocks for launch in emulator.launches} == {1} and emulator.allocated == 0


@pytest.mark.parametrize("window", [12, 40])
def test_a_host_signal_larger_than_the_card_slides_through_it(emulator, window):
    emulator.memory = 30_000
    x, filter = troubled_signals(7, 3000, "f8"), paper_filters(window, 1, 0, None).v
    np.testing.assert_allclose(cuda.slide(x, filter), reference.slide(x, filter), atol=1e-8)
    assert len({launch.stream for launch in emulator.launches}) == 2 and not emulator.spins


@pytest.mark.parametrize(("call", "length"), [(gd.detect, "4,000"), (gd.residual, "512")])
def test_no_memory_for_even_one_channel(emulator, call, length):
    emulator.memory = 3000
    with pytest.raises(gd.InputError, match=f"too little free memory for {length} samples"):
        call(troubled_signals(3, 4000, "f4"), backend="cuda")


def test_the_runtimes_own_lack_of_memory_counts_and_no_other_error_does():
    assert memory.is_full(RuntimeError("cudaErrorMemoryAllocation: out of memory"))
    assert not memory.is_full(MemoryError("on the host"))
    assert not memory.is_full(RuntimeError("cudaErrorIllegalAddress"))


def test_swapped_bytes_on_the_device_are_refused():
    with pytest.raises(gd.InputError, match="byte order"):
        fault_in(arrays.ndarray.holding(troubled_signals(1, 100, ">f4")))
