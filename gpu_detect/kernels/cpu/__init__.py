"""The `cpu` back end: serial, vectorised Numba kernels that release the GIL."""

from gpu_detect.kernels.cpu.slide import slide
from gpu_detect.kernels.cpu.summaries import block_peaks, cell_products, subtract
from gpu_detect.kernels.cpu.sweep import BATCH_SAMPLES, sweep
from gpu_detect.kernels.reference.sliding import bridge  # NumPy does this at the speed of memory

__all__ = ["BATCH_SAMPLES", "block_peaks", "bridge", "cell_products", "slide", "subtract", "sweep"]
