"""A mock CUDA runtime and driver, put under CuPy when this is imported. Import it before CuPy.

Work on a stream is put off until something waits for it, so a missing wait gives wrong results.
MOCK_GPUS says how many cards there are. Each function here has the name of the call that it stands
for, takes its arguments as integers, and may return an error code.
"""

import atexit
import ctypes
import os
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter, defaultdict, deque
from functools import cache
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from tests.emulator.build import CACHE, compile_cpp
from tests.mock_gpu import ptx

WORD = ctypes.c_uint64
MEMORY, MULTIPROCESSORS = 1 << 34, 108
OUT_OF_MEMORY, NOT_READY, NOT_SUPPORTED = 2, 600, 801
UP, DOWN, BLOCKING = 1, 2, 1
COUNTED = ("instructions", "float64", "slots", "global_bytes", "local_bytes")
DRIVER_CALLS = (
    *("cuGetErrorName", "cuGetErrorString", "cuCtxGetCurrent", "cuCtxGetDevice"),
    *("cuModuleLoadData", "cuModuleUnload", "cuModuleGetFunction"),
    *("cuLaunchKernel", "cuFuncGetAttribute"),
)

# COUNTED, the bytes `up` and `down`, `waits` and those that are `spins`, and `seconds` spent here.
counts = Counter()
launches = []  # (kernel, physical card)
opened = set()  # the physical cards on which this process has a context
limits = {"memory": MEMORY, "cache": 0}  # with a block's bytes of cache, traffic is counted

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype = WORD
_on_device, _pinned = {}, {}  # address: (size, device)
_queues = defaultdict(deque)
_pending, _blocking, _modules, _functions, _callbacks = {}, set(), {}, {}, []
_handles, _lock, _thread = count(0x1000, 16), threading.RLock(), threading.local()


@cache
def _visible():
    """As in CUDA, the variable is read once, at the first call."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [*map(int, listed.split(","))] if listed else range(int(os.environ.get("MOCK_GPUS", 1)))


def _current():
    return getattr(_thread, "device", 0)


def _int(word):
    return ctypes.c_int32(word).value


def _put(address, value, kind=ctypes.c_int32):
    kind.from_address(address).value = value


def _owner(table, address):
    return next((d for start, (size, d) in table.items() if 0 <= address - start < size), None)


def _queue(stream):
    return _queues[stream or -1 - _current()]


def _drain(*queues):
    for queue in queues:
        while queue:
            queue.popleft()()


def _allocate(table, out, size):
    address = _libc.aligned_alloc(WORD(512), WORD(-(-size // 512) * 512))
    ctypes.memset(address, 255, size)
    table[address] = size, _current()
    _put(out, address, WORD)


def _free(table, address):
    if address:
        _drain(*_queues.values())
        del table[address]
        _libc.free(WORD(address))


def cudaGetDeviceCount(out):
    _put(out, len(_visible()))


def cudaGetDevice(out):
    _put(out, _current())


def cudaSetDevice(device):
    _thread.device = _int(device)
    opened.add(_visible()[_current()])


def cudaDriverGetVersion(out):
    _put(out, 13000)


def cudaDeviceCanAccessPeer(out, device, peer):
    _put(out, 0)


def cudaGetDeviceProperties(out, device):
    ctypes.memset(out, 0, 900)
    ctypes.memmove(out, b"Mock", 4)
    _put(out + 288, MEMORY, WORD)
    _put(out + 360, 8)  # the major compute capability
    _put(out + 368 + 16, MULTIPROCESSORS)


def cudaDeviceGetAttribute(out, attribute, device):
    _put(out, {1: 1024, 8: 49152, 10: 32, 16: MULTIPROCESSORS, 75: 8}.get(_int(attribute), 0))


def _free_memory():
    return limits["memory"] - sum(size for size, d in _on_device.values() if d == _current())


def cudaMemGetInfo(free, total):
    _put(free, _free_memory(), WORD)
    _put(total, limits["memory"], WORD)


def cudaMalloc(out, size):
    opened.add(_visible()[_current()])
    return OUT_OF_MEMORY if size > _free_memory() else _allocate(_on_device, out, size)


def cudaHostAlloc(out, size, flags):
    _allocate(_pinned, out, size)


def cudaFree(address):
    _free(_on_device, address)


def cudaFreeHost(address):
    _free(_pinned, address)


def cudaPointerGetAttributes(out, address):
    ctypes.memset(out, 0, 24)
    on_device, pinned = (_owner(table, address) is not None for table in (_on_device, _pinned))
    _put(out, 2 if on_device else int(pinned))


def cudaStreamCreateWithPriority(out, flags, priority):
    _put(out, next(_handles), WORD)


def cudaStreamDestroy(stream):
    _drain(_queue(stream))


def cudaStreamIsCapturing(stream, out):
    _put(out, 0)


def cudaStreamSynchronize(stream):
    counts.update(waits=1, spins=1)
    _drain(_queue(stream))


def cudaDeviceSynchronize():
    counts.update(waits=1, spins=1)
    _drain(*_queues.values())


def cudaEventCreateWithFlags(out, flags):
    _put(out, event := next(_handles), WORD)
    if flags & BLOCKING:
        _blocking.add(event)


def cudaEventRecord(event, stream):
    _pending[event] = _queue(stream)
    _queue(stream).append(lambda: _pending.pop(event, None))


def _reach(event):
    while event in _pending:
        _pending[event].popleft()()


def cudaEventQuery(event):
    return NOT_READY if event in _pending else 0


def cudaEventSynchronize(event):
    counts.update(waits=1, spins=event not in _blocking)
    _reach(event)


def cudaStreamWaitEvent(stream, event, flags):
    _queue(stream).append(lambda: _reach(event))


def cudaEventElapsedTime(out, start, end):
    _put(out, 1.0, ctypes.c_float)
    return cudaEventQuery(start) or cudaEventQuery(end)


def cudaMemsetAsync(address, value, size, stream):
    _queue(stream).append(lambda: ctypes.memset(address, value & 255, size))


def cudaMemcpyAsync(target, source, size, kind, stream):
    kind = _int(kind)
    counts[{UP: "up", DOWN: "down"}.get(kind, "across")] += size
    if kind == UP and _owner(_pinned, source) is None:
        source = ctypes.string_at(source, size)
    _queue(stream).append(lambda: ctypes.memmove(target, source, size))
    if kind == DOWN and _owner(_pinned, target) is None:
        cudaStreamSynchronize(stream)


def cudaMemcpy(target, source, size, kind):
    cudaMemcpyAsync(target, source, size, kind, 0)
    cudaStreamSynchronize(0)


def cuCtxGetCurrent(out):
    _put(out, 1, WORD)


def cuModuleLoadData(out, image):
    source, sizes = ptx.translate(ctypes.string_at(image).decode())
    header = (Path(__file__).parent / "machine.h").read_text()
    flags = "-O1", "-w", "-ffp-contract=off", "-fwrapv", "-shared", "-fPIC", "-Wl,-Bsymbolic"
    library = compile_cpp(source.replace('#include "machine.h"', header), flags)
    _put(out, module := next(_handles), WORD)
    _modules[module] = ctypes.CDLL(str(library)), sizes, _current()


def cuModuleGetFunction(out, module, name):
    name, (library, sizes, device) = ctypes.string_at(name).decode(), _modules[module]
    _put(out, function := next(_handles), WORD)
    _functions[function] = name, getattr(library, name), sizes[name], device


def cuFuncGetAttribute(out, attribute, function):
    _put(out, 1024)


def cuLaunchKernel(function, blocks, gy, gz, threads, by, bz, shared, stream, parameters, extra):
    name, kernel, sizes, device = _functions[function]
    assert device == _current() and [*map(_int, (gy, gz, by, bz, shared))] == [1, 1, 1, 1, 0]
    arguments = [(WORD * (size // 8 + 1))() for size in sizes]
    for k, (argument, size) in enumerate(zip(arguments, sizes, strict=True)):
        ctypes.memmove(argument, WORD.from_address(parameters + 8 * k).value, size)
        owners = {_owner(_on_device, word) for word in argument}
        assert owners <= {None, device}, f"{name} is given memory of another device"
    launches.append((name, _visible()[device]))

    def run():
        counted = (WORD * (1 + len(COUNTED)))(limits["cache"])
        pointers = (WORD * len(arguments))(*map(ctypes.addressof, arguments))
        kernel(_int(blocks), _int(threads), pointers, counted)
        counts.update(dict(zip(COUNTED, counted[1:], strict=True)))

    _queue(stream).append(run)


def _nothing():
    pass


cudaRuntimeGetVersion = cudaDriverGetVersion
cudaGetLastError = cudaEventDestroy = cuModuleUnload = _nothing


def _callback(name):
    """The address of a C function that calls ours."""
    function = globals().get(name)

    def call(*arguments):
        with _lock:
            start = time.thread_time()
            try:
                if function is None:
                    raise NotImplementedError(name)
                return function(*arguments) or 0
            except Exception:
                traceback.print_exc()
                return NOT_SUPPORTED
            finally:
                counts["seconds"] += time.thread_time() - start

    parameters = [WORD] * (function.__code__.co_argcount if function else 0)
    _callbacks.append(ctypes.CFUNCTYPE(ctypes.c_int, *parameters)(call))
    return ctypes.cast(_callbacks[-1], ctypes.c_void_p).value


def _replace_driver():
    """Load a libcuda.so.1 in which each function jumps through a pointer."""
    jumps = "".join(
        f'void* to_{name}; extern "C" __attribute__((naked)) void {name}() '
        f'{{ asm("mov to_{name}@GOTPCREL(%rip), %rax; jmp *(%rax)"); }}\n'
        for name in DRIVER_CALLS
    )
    jumps += 'extern "C" int succeed() { return 0; }'
    library = ctypes.CDLL(str(compile_cpp(jumps, ("-shared", "-fPIC", "-Wl,-soname,libcuda.so.1"))))
    for name in DRIVER_CALLS:
        pointer = WORD.in_dll(library, f"to_{name}")
        pointer.value = _callback(name)
        atexit.register(
            setattr, pointer, "value", ctypes.cast(library.succeed, ctypes.c_void_p).value
        )


def _replace_runtime():
    """CuPy links the runtime statically, so each function's start is overwritten with a jump."""
    (folder,) = find_spec("cupy_backends").submodule_search_locations
    (path,) = Path(folder, "cuda/api").glob("runtime.*.so")
    rows = map(str.split, subprocess.check_output(["nm", path], text=True).splitlines())
    symbols = {row[2]: int(row[0], 16) for row in rows if row[1] in ("t", "T")}
    entry = ctypes.cast(ctypes.CDLL(str(path)).PyInit_runtime, ctypes.c_void_p).value
    for name, offset in symbols.items():
        if name.startswith("cuda") and name[4].isupper() and not name.startswith("cudaGetError"):
            address = entry - symbols["PyInit_runtime"] + offset
            _libc.mprotect(WORD(address & ~4095), WORD(8192), 7)  # to read, write and run
            jump = b"\x48\xb8" + _callback(name).to_bytes(8, "little") + b"\xff\xe0"
            ctypes.memmove(address, jump, len(jump))
            atexit.register(ctypes.memmove, address, b"\x31\xc0\xc3", 3)  # return 0


assert "cupy" not in sys.modules, "import the mock before CuPy"
# CuPy frees things while Python shuts down, when the functions here are gone. So each replacement
# is itself replaced at exit.
os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="", CUPY_CACHE_DIR=f"{CACHE}/cupy")
_replace_driver()
_replace_runtime()
