"""The `numpy` back end: the method, written to be read, and the oracle for the compiled core.

Start at `passes`. Each pass is a map, a scan or a reduction, over samples, cells, windows or
changes.
"""

from gpu_detect.kernels.reference.passes import batch_samples, find
from gpu_detect.kernels.reference.sliding import slide

__all__ = ["batch_samples", "find", "slide"]
