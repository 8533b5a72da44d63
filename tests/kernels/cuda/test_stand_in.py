"""The stand-in is as strict as it claims, and imitates only calls that CuPy really has."""

import inspect
import json
import subprocess
import sys

import numpy as np
import pytest

from gpu_detect.kernels.core.calls import Batch, Sliding
from gpu_detect.kernels.cuda import launch
from tests.emulator import arrays, kernels, runtime
from tests.emulator.stand_in import IMITATED

pytestmark = pytest.mark.usefixtures("emulator")

# Compiled functions have their signature on the first line of the docstring.
REAL_PARAMETERS = r"""
import inspect, json, re, sys
import cupy, cupyx

def parameters(path):
    member = eval(path)
    try:
        return list(inspect.signature(member).parameters)
    except (ValueError, TypeError):
        found = re.match(r"[\w.]+\((.*?)\)(?: ->.*)?$", (member.__doc__ or "").split("\n")[0])
        listed = re.sub(r"=(\(\)|[^,]*)", "", found[1]).split(",") if found else []
        return [name.split()[-1].lstrip("*") for name in listed if name.strip(" *")]

print(json.dumps({path: parameters(path) for path in sys.argv[1:]}))
"""


def imitated_members():
    """Each function, class, method and property, with its parameters."""
    ours_only = {"holding"}
    for path, member in IMITATED.items():
        members = {path: None if member is kernels.RawKernel else member}  # never constructed
        if inspect.isclass(member):
            public = [n for n in vars(member) if n[0] != "_" or n == "__call__"]
            members |= {f"{path}.{n}": getattr(member, n) for n in public if n not in ours_only}
        for name, item in members.items():
            listed = inspect.signature(item).parameters if callable(item) else []
            yield name, [parameter for parameter in listed if parameter != "self"]


def test_every_imitated_call_exists_with_the_same_parameters():
    ours = dict(imitated_members())
    command = [sys.executable, "-c", REAL_PARAMETERS, *ours]
    real = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert "blocking" in real["cupy.ndarray.get"]
    for path, parameters in ours.items():
        theirs = [name for name in real[path] if name != "self"]
        if path == "cupy.RawModule":  # its options are keyword-only
            theirs = [name for name in theirs if name in parameters]
        assert parameters == theirs[: len(parameters)], path


CODE = f"struct Call {{ char others[{Sliding.out.offset}]; float* out; }};"
CODE += """
extern "C" __global__ void slide_filter(const Call call) {
    if (call.out[0] < 0 && threadIdx.x >= WARP) return;
    __syncthreads();
    if (threadIdx.x < 3) call.out[threadIdx.x] = 1;
}"""


@pytest.fixture
def fill(emulator, monkeypatch):
    monkeypatch.setattr(launch, "source", lambda kernel: CODE)
    return lambda address, blocks=1: launch.launch("slide_filter", blocks, Sliding(out=address))


def test_a_kernel_gets_only_live_memory_of_its_own_device(emulator, fill):
    emulator.devices, out, host = 2, arrays.zeros(4, "f4"), np.zeros(4, "f4")
    fill(out.data.ptr)
    assert out.get().tolist() == [1, 1, 1, 0]
    with runtime.Device(1):
        foreign = arrays.zeros(4, "f4")
    for address in (host.ctypes.data, foreign.data.ptr, arrays.zeros(4).data.ptr):
        with pytest.raises(ValueError, match="out does not point to live memory"):
            fill(address)


def test_the_grid_and_the_size_of_the_argument_are_checked(fill):
    with pytest.raises(ValueError, match="cannot run 0 blocks"):
        fill(None, blocks=0)
    with pytest.raises(TypeError, match="one item of"):
        launch.launch("slide_filter", 1, Batch())


def test_a_barrier_that_some_threads_miss(fill):
    out = arrays.full(4, -1, "f4")
    with pytest.raises(RuntimeError, match="not all threads reach a barrier"):
        fill(out.data.ptr)


def test_host_and_device_arrays_do_not_mix():
    device, host = arrays.zeros(3), np.zeros(3)
    for mix in (np.add, lambda *both: np.concatenate(both), lambda a, b: np.asarray(a)):
        with pytest.raises(TypeError):
            mix(device, host)


def test_copies_are_not_done_until_the_stream_is():
    host, device, stream = runtime.empty_pinned(3), arrays.zeros(3), runtime.Stream()
    device.get(stream, out=host, blocking=False)
    assert np.isnan(host).all()
    stream.synchronize()
    assert (host == 0).all()
    device.set(host, stream)
    host[0] = 1
    with pytest.raises(AssertionError, match="changed while"):
        stream.synchronize()
