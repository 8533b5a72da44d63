from gpu_detect.kernels.cpu.passes import batch_samples, find
from gpu_detect.kernels.reference.sliding import slide

__all__ = ["batch_samples", "find", "slide"]
