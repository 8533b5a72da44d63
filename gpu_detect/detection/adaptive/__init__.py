"""The adaptive detector. `docs/method.md` explains it; `search` is where to start reading.

Every back end shares this code. It sees only what `kernels.contract.Sweep` holds.
"""

from gpu_detect.detection.adaptive.find import find
from gpu_detect.detection.adaptive.plan import WIDEST_DEFAULT

__all__ = ["WIDEST_DEFAULT", "find"]
