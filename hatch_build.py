"""Put the compiled core in the wheel."""

import sys
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileCore(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, self.root)
        from gpu_detect.kernels.cpu.build import build

        build_data["artifacts"] += [Path(p).relative_to(self.root).as_posix() for p in build()]
        # The core is loaded by ctypes, so one wheel serves every Python.
        system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["pure_python"], build_data["tag"] = False, f"py3-none-{system}"
