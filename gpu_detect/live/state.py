"""The file of `--state`: a zip of the stream's own state and, as JSON, the rest of a watch's."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from filelock import FileLock, Timeout

from gpu_detect.detection.stream import Stream
from gpu_detect.errors import InputError
from gpu_detect.files import replacing
from gpu_detect.settings import Settings

FORMAT = 1
ABOUT, STREAM = "watch.json", "stream"


class StateFile:
    def __init__(self, path: str, given: dict[str, Any]) -> None:
        """`given` is the input and options, which a restart must repeat."""
        self.path, self.given = Path(path).expanduser().resolve(), json.loads(json.dumps(given))
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"the state {self.path} is not a file. Give a file, new or existing")

    @contextmanager
    def locked(self) -> Iterator[None]:
        lock = FileLock(self.path.with_name(f".{self.path.name}.lock"))
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"another watch is using {self.path}. Give another --state") from None
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def load(self) -> tuple[Stream | None, dict[str, Any]]:
        if not self.path.exists() or not self.path.stat().st_size:  # as mktemp leaves it
            return None, {}
        try:
            with zipfile.ZipFile(self.path) as archive, TemporaryDirectory() as folder:
                saved = json.loads(archive.read(ABOUT))
                self._check(saved)
                return Stream.load(archive.extract(STREAM, folder)), saved
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError):
            raise InputError(
                f"{self.path} is damaged, or not the state of a watch. Give another --state"
            ) from None

    def _check(self, saved: dict[str, Any]) -> None:
        if saved["format"] > FORMAT:
            raise InputError(f"{self.path} is from a later release. Upgrade gpu-detect")
        # A setting that is newer than the state had its default there.
        newer = {"measure": Settings.measure, "min_length": Settings.min_length}
        for name, before in (newer | saved["given"]).items():
            if self.given.get(name) != before:
                raise InputError(
                    f"{self.path} was saved with {name} {before!r}, not {self.given.get(name)!r}. "
                    "Give the same, or a new --state"
                )

    @contextmanager
    def saving(self, stream: Stream, about: dict[str, Any]) -> Iterator[None]:
        """Takes `stream` as it is on entry and `about` as on exit, and replaces the file whole."""
        with TemporaryDirectory() as folder:
            stream.save(held := Path(folder, STREAM))
            yield
            with replacing(self.path) as file, zipfile.ZipFile(file, "w") as archive:
                whole = {"format": FORMAT, "given": self.given, **about}
                archive.writestr(ABOUT, json.dumps(whole))
                archive.write(held, STREAM)
