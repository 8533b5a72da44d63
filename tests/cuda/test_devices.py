"""What crosses the bus, which device and stream do the work, and running short of memory."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from gpu_detect import InputError, detect
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels import batches, cuda, reference
from gpu_detect.kernels import contract as c
from gpu_detect.kernels.batches import in_pieces
from gpu_detect.kernels.check import sweep_fault, trial_bank, troubled_signals
from tests.emulator import arrays, runtime

pytestmark = pytest.mark.usefixtures("emulator")


def fault_in(x, given=None):
    arguments = c.choose_units(x), trial_bank()
    found = cuda.sweep(x if given is None else given, *arguments)
    return sweep_fault(found, reference.sweep(x, *arguments))


@pytest.mark.parametrize("dtype", ["i1", "i2", ">u2", "f2", "f4"])
def test_samples_go_up_in_their_stored_width_and_do_not_come_back(emulator, dtype):
    x = (10 * np.random.default_rng(0).normal(size=(2, 20_000)) + 60).astype(dtype)
    cuda.sweep(x, c.choose_units(x), trial_bank(threshold=6))
    assert x.nbytes <= emulator.uploaded < 1.02 * x.nbytes
    assert emulator.downloaded < 0.5 * x.size


def test_plain_device_rows_take_two_passes_and_no_copy(emulator):
    x = np.random.default_rng(0).normal(size=(2, 9000)).astype("f4")
    cuda.sweep(arrays.asarray(x)[:, 3:-5], c.choose_units(x), trial_bank(threshold=6))
    assert [name for name, *_ in emulator.launches] == ["find_spikes<float>", "nominate<float>"]


def test_threads_take_the_devices_in_turn_and_keep_a_stream_each(emulator):
    emulator.devices = 2
    together = threading.Barrier(4)

    def work(seed):
        together.wait()
        return [fault_in(troubled_signals(2, 3000, "f4", seed)) for _ in range(2)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [[None, None]] * 4
    places = {(device, stream) for _, device, stream in emulator.launches}
    assert sorted(device for device, _ in places) == [0, 0, 1, 1]


def test_the_main_thread_uses_the_current_device(emulator):
    emulator.devices = 3
    with runtime.Device(2):
        assert fault_in(troubled_signals(2, 100, "f4")) is None
    assert {device for _, device, _ in emulator.launches} == {2}


def test_device_input_stays_on_its_device_and_the_callers_stream(emulator):
    emulator.devices = 2
    x = troubled_signals(2, 100, "f4")
    with runtime.Device(1), runtime.Stream() as stream:
        resident = arrays.asarray(x)
        with runtime.Device(0):
            assert fault_in(x, resident) is None
    ((device, ours),) = {launch[1:] for launch in emulator.launches}
    assert device == 1 and ours is stream


@pytest.mark.parametrize("window", [12, 40])
def test_a_host_signal_larger_than_the_card_slides_through_it(emulator, monkeypatch, window):
    emulator.memory = 30_000
    monkeypatch.setattr(batches, "gpu_samples", 4000)
    x, filter = troubled_signals(7, 3000, "f8"), paper_filters(window, 1, 0, None).v
    np.testing.assert_allclose(cuda.slide_through(x, filter), reference.slide(x, filter), atol=1e-8)


def test_no_memory_for_even_one_channel(emulator):
    emulator.memory = 10_000
    with pytest.raises(InputError, match="too little free memory for 4,000 samples"):
        detect(troubled_signals(3, 4000, "f4"), backend="cuda")


def test_the_runtimes_own_lack_of_memory_counts_and_no_other_error_does():
    def work(rows, error):
        if rows.stop - rows.start > 2:
            raise error
        return rows.start

    full = RuntimeError("cudaErrorMemoryAllocation: out of memory")
    assert in_pieces(lambda rows: work(rows, full), 5, 100) == [0, 2, 4]
    for error in (MemoryError("on the host"), RuntimeError("cudaErrorIllegalAddress")):
        with pytest.raises(type(error)):
            in_pieces(partial(work, error=error), 5, 100)


def test_swapped_bytes_on_the_device_are_refused():
    x = troubled_signals(1, 100, ">f4")
    with pytest.raises(InputError, match="byte order"):
        fault_in(x, arrays.ndarray.holding(x))
