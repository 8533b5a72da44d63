"""The `numpy` back end: the plain statement of what every kernel computes."""

from gpu_detect.kernels.reference.sweep import BATCH_SAMPLES, sweep

__all__ = ["BATCH_SAMPLES", "sweep"]
