"""Writing what is made from a result, without losing anything."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from gpu_detect.archive.results import Run
from gpu_detect.errors import InputError
from gpu_detect.files import replacing


def new_file(path: Path, run: Run, overwrite: bool) -> AbstractContextManager[BinaryIO]:
    """Open `path` for something made from `run`. It appears only once it is complete."""
    if os.path.isfile(path):
        needed = [run.events_path, run.folder / "run.json", run.summary["input"]["location"]]
        if any(os.path.exists(other) and path.samefile(other) for other in needed):
            raise InputError(f"{path} is the scan's own input or result. Give another name")
        if not overwrite:
            raise InputError(f"{path} exists. Give another name, or --overwrite to replace it")
    return replacing(path)
