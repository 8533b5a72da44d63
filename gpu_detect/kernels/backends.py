"""Choose a back end by name."""

import ctypes
import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from gpu_detect.errors import InputError

PACKAGES = {"cuda": "cuda", "cpu": "cpu", "numpy": "reference"}

_first_use = threading.Lock()


class Choice(NamedTuple):
    name: str
    reason: str  # a phrase to print in brackets after the name


def on_device(array: Any) -> bool:
    """Whether this is a CuPy array, or a Dask array of them."""
    cupy = sys.modules.get("cupy")  # there can be no such array before CuPy is imported
    return isinstance(getattr(array, "_meta", array), getattr(cupy, "ndarray", ()))


def choose(name: str, samples: Any = None) -> Choice:
    """The back end that `name` means in this process, and why. Only `auto` ever falls back."""
    if on_device(samples):
        if name not in ("auto", "cuda"):
            raise InputError(
                f"the signal is on a GPU, and backend {name!r} runs on the host. "
                "Leave the back end out, or copy the signal to the host with cupy.asnumpy"
            )
        if name == "auto" and (fault := _doubt_about_gpu(samples)):
            raise InputError(f"the signal is on a GPU that cannot be used: {fault}")
        return Choice("cuda", "the signal is on a GPU")
    if name == "auto":
        fault = _doubt_about_gpu(samples) if has_driver() else "no NVIDIA driver was found"
        return Choice("cpu", fault) if fault else Choice("cuda", "the GPU passed a quick check")
    if name == "cuda":
        _package("cuda").devices()  # raises with what is missing
    return Choice(name, "asked for by name")


def resolve(name: str, samples: Any = None) -> str:
    return choose(name, samples).name


def load(name: str, samples: Any = None) -> Any:
    """The package that implements the kernel contract for `name`, given these samples."""
    return _package(resolve(name, samples))


def placed(samples: Any) -> AbstractContextManager[Any]:
    """Any reshaping or copying of samples that may be on a GPU belongs inside this.

    CuPy copies on the current device, without waiting for the one that holds the array. And Dask's
    threads do not wait for the caller's stream, which may still be writing the chunks.
    """
    if not on_device(samples):
        return nullcontext()
    device = import_module("gpu_detect.kernels.cuda.device")
    if hasattr(samples, "dask"):
        device.wait_for_caller()
        return nullcontext()
    return device.working_on(samples)


@cache
def has_driver() -> bool:
    """Takes under a millisecond, where importing CuPy to ask would take a second or more."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _package(name: str) -> Any:
    return import_module(f"gpu_detect.kernels.{PACKAGES[name]}")


def _doubt_about_gpu(samples: Any) -> str | None:
    """Why the GPU that would get these samples should not be used, or None."""
    with _first_use:
        # The others are left alone: merely touching a GPU takes some hundred MB of its memory.
        return _missing() or _check_gpu(_package("cuda").device_for(samples))


@cache
def _missing() -> str | None:
    try:
        _package("cuda").devices()
    except InputError as error:
        return str(error)
    return None


@cache
def _check_gpu(number: int) -> str | None:
    from gpu_detect.kernels.check import quick_check

    cuda = _package("cuda")
    with cuda.using(number):
        fault = quick_check(cuda, _package("cpu"))
    return fault and (
        f"GPU {number} ({cuda.devices()[number].name}) failed a quick check: {fault}. "
        "Run gpu-detect info --check, or hide it with CUDA_VISIBLE_DEVICES"
    )
