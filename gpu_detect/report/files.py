"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gpu_detect.archive.results import Run
from gpu_detect.errors import InputError


@contextmanager
def new_file(path: Path, run: Run, overwrite: bool) -> Iterator[BinaryIO]:
    """Open `path` for something made from `run`. It appears only once it is complete."""
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        _refuse_loss(path, run, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _refuse_loss(path: Path, run: Run, overwrite: bool) -> None:
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a file's name")
    needed = [run.events_path, run.folder / "run.json", Path(run.summary["input"]["location"])]
    if any(os.path.exists(other) and path.samefile(other) for other in needed):
        raise InputError(f"{path} is the scan's own input or result. Give another name")
    if not overwrite:
        raise InputError(f"{path} exists. Give another name, or --overwrite to replace it")
