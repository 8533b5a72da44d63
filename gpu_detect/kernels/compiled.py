"""How this package's Numba code is compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_PACKAGE = Path(__file__).parents[1]


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls.

    It cannot allocate or return an array. In return it skips the atomic reference counts that
    would otherwise cost more than most of these functions do.
    """
    return cast(Function, register_jitable(_nrt=False, **_FLAGS)(function))


def entry(*sources: str) -> Callable[[Function], Function]:
    """Compile a function that Python calls, without the GIL, and cache it on disk.

    Numba's cache watches one file only. Naming the entry after all its `sources`, given as
    patterns within the package, keeps an edit elsewhere from leaving stale code in use.
    """
    digest = hashlib.sha256()
    for pattern in ("kernels/compiled.py", "kernels/contract.py", *sources):
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())

    def compile_lazily(function: Function) -> Function:
        function.__qualname__ += "_" + digest.hexdigest()[:12]
        return cast(Function, njit(nogil=True, cache=True, _nrt=False, **_FLAGS)(function))

    return compile_lazily


class _Notice(event.Listener):
    """Explains the pause, once, when something is not yet in the cache."""

    given = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(_PACKAGE.name)
        if ours and not self.given:
            self.given = True
            print("gpu-detect: compiling kernels; later runs reuse them", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
