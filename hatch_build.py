"""Compile the core: into the wheel, or beside its source for an editable install."""

import os
import platform
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileCore(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, self.root)
        from gpu_detect.kernels.cpu import build

        self.scratch = TemporaryDirectory()
        # Zig would otherwise need a home folder, and leave its cache there.
        os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", os.path.join(self.scratch.name, "zig"))
        if version == "editable":
            build.build()
            return

        # Always afresh: the checkout's libraries may be another compiler's, and belie the tag.
        for path in build.build(Path(self.scratch.name)):
            build_data["force_include"][str(path)] = f"gpu_detect/kernels/cpu/{path.name}"
        system = sysconfig.get_platform()
        if build.is_portable():
            system = f"manylinux_{build.OLDEST_GLIBC}_{platform.machine()}"
        # The core is loaded by ctypes, so one wheel serves every Python.
        build_data["tag"] = "py3-none-" + system.replace("-", "_").replace(".", "_")
        build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
