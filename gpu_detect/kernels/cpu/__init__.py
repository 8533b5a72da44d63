"""The `cpu` back end: serial, vectorised Numba kernels that release the GIL."""

from gpu_detect.kernels.cpu.sweep import BATCH_SAMPLES, sweep

__all__ = ["BATCH_SAMPLES", "sweep"]
