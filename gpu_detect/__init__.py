"""Find steps and slope changes in long sensor signals.

The names in `__all__` are the whole public interface. Submodules are internal.
"""

from importlib import import_module
from typing import Any

from gpu_detect.errors import InputError

__all__ = ["InputError", "Stream", "detect", "plot", "residual", "scan"]
__version__ = "0.2.0"

# Imported on first use, so that `gpu-detect --help` loads no numerical library.
_HOMES = {
    "Stream": "detection.stream",
    "detect": "detection.detect",
    "plot": "report.plot",
    "residual": "detection.residual",
    "scan": "archive.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
