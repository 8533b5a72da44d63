"""The published rule and signal models. `find` is where to start reading.

`docs/paper.md` and `docs/models.md` explain them. Passes over all samples are the kernels of
`kernels.sliding`, and only the samples around a candidate come to the host.
"""

from gpu_detect.detection.algebraic.find import find
from gpu_detect.detection.algebraic.model import Model, model_for

__all__ = ["Model", "find", "model_for"]
