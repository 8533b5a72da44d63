"""Devices, streams and memory for the stand-in.

Work is done at once, but a copy to or from pinned memory only counts as finished when its stream
has been waited for. Code that forgets to wait reads rubbish, or is told what it overwrote.
"""

import threading
import time
import weakref
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

UNWRITTEN = 0xFF  # fresh memory reads as NaN, or as -1


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"Out of memory allocating {size:,} bytes ({total:,} allocated so far)")


class Launch(NamedTuple):
    kernel: str
    device: int
    stream: "Stream"
    blocks: int


@dataclass
class Machine:
    """The emulated hardware, which a test may alter, and a record of its use."""

    devices: int = 1
    memory: int = 1 << 34
    multiprocessors: int = 2
    allocated: int = 0
    arrays: dict = field(default_factory=dict)  # address: (size, device)
    waits: int = 0
    spins: int = 0  # the waits that would keep a core busy
    uploaded: int = 0
    downloaded: int = 0
    launches: list = field(default_factory=list)  # of Launch
    recording: list | None = None  # a list here collects launches for a replayer
    lock: threading.RLock = field(default_factory=threading.RLock)

    def allocate(self, memory, device):
        """Count a NumPy array as device memory for as long as it lives."""
        with self.lock:
            if self.allocated + memory.nbytes > self.memory:
                raise OutOfMemoryError(memory.nbytes, self.allocated)
            self.allocated += memory.nbytes
            self.arrays[memory.ctypes.data] = memory.nbytes, device
        weakref.finalize(memory, self._free, memory.ctypes.data, memory.nbytes)

    def _free(self, address, size):
        with self.lock:
            self.arrays.pop(address, None)
            self.allocated -= size


machine = Machine()


class _Current(threading.local):
    def __init__(self):
        self.devices = [0]
        self.streams = {}


_current = _Current()
_null_streams = {}


class Device:
    def __init__(self, device=None):
        self.id = _current.devices[-1] if device is None else device

    def __enter__(self):
        if not 0 <= self.id < machine.devices:
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        _current.devices.append(self.id)
        return self

    def __exit__(self, *error):
        _current.devices.pop()

    def use(self):
        _current.devices[-1] = self.id


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self.device_id = Device().id
        self.ptr = 0 if null else id(self)
        self.pending = []

    def __enter__(self):
        if self.device_id != Device().id:
            raise RuntimeError("this stream belongs to another device than the current one")
        _current.streams.setdefault(self.device_id, []).append(self)
        return self

    def __exit__(self, *error):
        _current.streams[self.device_id].pop()

    def record(self, event=None):
        event = event or Event()
        event.record(self)
        return event

    def wait_event(self, event):
        self.pending.append(event._reach)

    def synchronize(self):
        machine.spins += 1
        machine.waits += 1
        self.record()._reach()


def get_current_stream(device_id=-1):
    with Device(None if device_id == -1 else device_id) as device:
        entered = _current.streams.get(device.id)
        return entered[-1] if entered else _null_streams.setdefault(device.id, Stream(null=True))


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.time, self.finished, self.block = None, False, block

    @property
    def done(self):
        return self.finished

    def record(self, stream=None):
        self.time, self.stream = time.perf_counter(), stream or get_current_stream()
        self.stream.pending.append(lambda: setattr(self, "finished", True))

    def synchronize(self):
        machine.spins += not self.block
        machine.waits += 1
        self._reach()

    def _reach(self):
        with machine.lock:
            while not self.finished:
                self.stream.pending.pop(0)()


def get_elapsed_time(start_event, end_event):
    if not (start_event.finished and end_event.finished):
        raise RuntimeError("cudaErrorNotReady: device not ready")
    return 1000 * (end_event.time - start_event.time)


class _Pinned(bytearray):
    """Marks the memory behind a pinned array."""


def empty_pinned(shape, dtype=float):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, _Pinned(size))


def is_pinned(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, _Pinned)


def getDeviceCount():
    return machine.devices


def getDeviceProperties(device):
    return {
        "name": b"Emulator",
        "major": 0,
        "minor": 0,
        "totalGlobalMem": machine.memory,
        "multiProcessorCount": machine.multiprocessors,
    }


def memGetInfo():
    return machine.memory - machine.allocated, machine.memory


class MemoryPool:
    """Keeps nothing, and has no limit."""

    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        pass

    def get_limit(self):
        return 0


def get_default_memory_pool():
    return MemoryPool()


def getVersion():
    return 0, 0
