"""The `numpy` back end: the plain statement of what every kernel computes."""

from gpu_detect.kernels.reference.sliding import block_peaks, bridge, cell_products, slide, subtract
from gpu_detect.kernels.reference.sweep import BATCH_SAMPLES, sweep

__all__ = ["BATCH_SAMPLES", "block_peaks", "bridge", "cell_products", "slide", "subtract", "sweep"]
