"""The `cuda` back end: the core, compiled by NVRTC and launched through CuPy."""

from gpu_detect.kernels.cuda.device import device_for, devices, using
from gpu_detect.kernels.cuda.finding import batch_samples, find
from gpu_detect.kernels.cuda.sliding import slide

__all__ = ["batch_samples", "device_for", "devices", "find", "slide", "using"]
