"""The stand-in is as strict as it claims, and imitates only calls that CuPy really has."""

import inspect
import json
import subprocess
import sys

import numpy as np
import pytest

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


CODE = """
template <class T> __global__ void fill(T* out, long long size, float value) {
    if (value < 0 && threadIdx.x >= 32) return;
    __syncthreads();
    if (threadIdx.x < size) out[threadIdx.x] = value;
}"""


@pytest.fixture
def fill():
    module = kernels.RawModule(CODE, options=("-std=c++17",), name_expressions=["fill<float>"])
    return module.get_function("fill<float>")


def test_launches_are_checked_against_the_signature(fill):
    out, one = arrays.zeros(4, "f4"), np.float32(1)
    fill((1,), (64,), (out, 3, one))
    assert out.get().tolist() == [1, 1, 1, 0]
    for arguments, complaint in [
        ((out, 3), "3 arguments"),
        ((out, 3, 1.0), "must be f4, not f8"),
        ((out, np.int32(3), one), "must be i8, not i4"),
        ((arrays.zeros(4), 3, one), r"must be \*f4, not \*f8"),
        ((out[::2], 2, one), "not contiguous"),
        ((np.zeros(4, "f4"), 3, one), "not on the device"),
    ]:
        with pytest.raises((TypeError, ValueError), match=complaint):
            fill((1,), (64,), arguments)


@pytest.mark.parametrize(("blocks", "threads"), [(0, 32), (2**31, 32), (1, 0), (1, 1056)])
def test_launch_limits(fill, blocks, threads):
    with pytest.raises(ValueError, match="cannot run"):
        fill((blocks,), (threads,), (arrays.zeros(4, "f4"), 3, np.float32(1)))


def test_a_barrier_that_some_threads_miss(fill):
    with pytest.raises(RuntimeError, match="not all threads reach a barrier"):
        fill((1,), (64,), (arrays.zeros(4, "f4"), 3, np.float32(-1)))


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
