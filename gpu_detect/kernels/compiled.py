"""How this package's Numba code is compiled and cached."""

import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import njit
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FLAGS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
# Casts for compiled code. A bare 0 as an argument would compile the callee again, for just that 0.
i32: Any = np.int32
i64: Any = np.int64
f32: Any = np.float32
_PACKAGE = Path(__file__).parents[1]
_entries: list[Any] = []


class _Unoptimised(JITCodeLibrary):
    """Code that is only ever linked into an entry, and is optimised once, there.

    Numba would link, optimise and assemble it again at each level of calls, which triples the wait.
    """

    def __init__(self, codegen: Any) -> None:
        super().__init__(codegen, "inner")
        self.callees: list[_Unoptimised] = []

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _Unoptimised):
            self.callees.append(library)
        else:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self.bodies = super()._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # which emits no machine code

    def _get_module_for_linking(self) -> Any:
        """This code and all that it calls. Callers come first, or their callees are left out."""
        whole, linked = self.bodies.clone(), [self]
        for caller in linked:
            for callee in caller.callees:
                if callee not in linked:
                    whole.link_in(callee.bodies, preserve=True)
                    linked.append(callee)
        return whole


class _InnerCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *args: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen()), *args)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls.

    It cannot allocate or return an array. In return it skips the atomic reference counts that
    would otherwise cost more than most of these functions do.
    """
    # The shortcut leans on Numba's internals, so it is taken only where it has been tested.
    pipeline = _InnerCompiler if numba.version_info.short == (0, 68) else Compiler
    return cast(Function, register_jitable(_nrt=False, pipeline_class=pipeline, **_FLAGS)(function))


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
        _entries.append(njit(nogil=True, cache=True, _nrt=False, **_FLAGS)(function))
        return cast(Function, _entries[-1])

    return compile_lazily


class _Watcher(event.Listener):
    """Explains the pause when an entry is not yet in the cache, and shortens it.

    The compiler makes millions of objects and little garbage, so collection waits until it ends.
    """

    explained = collecting = False

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] in _entries:
            if not self.explained:
                print("gpu-detect: compiling kernels; later runs reuse them", file=sys.stderr)
            self.explained, self.collecting = True, gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] in _entries and self.collecting:
            gc.enable()


event.register("numba:compile", _Watcher())
