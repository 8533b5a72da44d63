"""The `cpu` back end: `passes` calls the compiled core, and `build` compiles it.

The build imports this package, so NumPy is imported only once a kernel is asked for.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name not in ("batch_samples", "find", "slide"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.passes"), name)
