"""Find steps and slope changes in long sensor signals.

The names in `__all__` are the whole public interface. Submodules are internal.

    detect      the events of a signal in memory
    scan        the events of an archive of any size, saved in a folder
    Stream      the events of samples as they arrive
    group       the changes that several channels share
    plot        a signal with its events
    residual    the published filter's output
    InputError  what each of them raises on bad input

>>> import gpu_detect as gd
>>> gd.detect([0, 1] * 50 + [20, 21] * 50)["index"].tolist()
[100]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_detect.errors import InputError

if TYPE_CHECKING:  # so that editors and type checkers see the names
    from gpu_detect.archive.scan import scan
    from gpu_detect.detection.detect import detect
    from gpu_detect.detection.group import group
    from gpu_detect.detection.residual import residual
    from gpu_detect.detection.stream import Stream
    from gpu_detect.report.plot.figure import plot

__all__ = ["InputError", "Stream", "detect", "group", "plot", "residual", "scan"]
__version__ = "0.2.0"

# Imported on first use, so that `gpu-detect --help` loads no numerical library.
_HOMES = {
    "Stream": "detection.stream",
    "detect": "detection.detect",
    "group": "detection.group",
    "plot": "report.plot.figure",
    "residual": "detection.residual",
    "scan": "archive.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
