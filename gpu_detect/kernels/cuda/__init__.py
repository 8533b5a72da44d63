"""The `cuda` back end: the `.cu` files here, compiled by NVRTC and launched through CuPy."""

from gpu_detect.kernels import batches
from gpu_detect.kernels.cuda.device import device_for, devices, using, working_on
from gpu_detect.kernels.cuda.sliding import (
    block_peaks,
    bridge,
    cell_products,
    slide,
    slide_through,
    subtract,
)
from gpu_detect.kernels.cuda.sweep import sweep

__all__ = [
    "block_peaks",
    "bridge",
    "cell_products",
    "device_for",
    "devices",
    "slide",
    "slide_through",
    "subtract",
    "sweep",
    "using",
    "working_on",
]


def __getattr__(name: str) -> int:
    if name != "BATCH_SAMPLES":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return batches.gpu_samples  # which falls when the device runs out of memory
