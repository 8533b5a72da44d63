"""The file of `--state`: a zip of the streams' own states and, as JSON, the rest of a watch's."""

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
from gpu_detect.nesting import parsed
from gpu_detect.settings import Settings

FORMAT = 2
ABOUT = "watch.json"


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

    def load(self) -> tuple[list[Stream], dict[str, Any]]:
        if not self.path.exists() or not self.path.stat().st_size:  # as mktemp leaves it
            return [], {}
        try:
            with zipfile.ZipFile(self.path) as archive, TemporaryDirectory() as folder:
                saved = parsed(json.loads, archive.read(ABOUT))
                self._check(saved)
                saved = _from_format_1(saved) if saved["format"] == 1 else saved
                members = map(_member, range(len(saved["tracks"])))
                return [Stream.load(archive.extract(name, folder)) for name in members], saved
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
        newer = {"measure": Settings.measure, "min_length": Settings.min_length, "id_column": None}
        for name, before in (newer | saved["given"]).items():
            # A watch that stopped at a bad row may be started again to pass over it.
            if self.given.get(name) != before and name != "bad_rows":
                raise InputError(
                    f"{self.path} was saved with {name} {before!r}, not {self.given.get(name)!r}. "
                    "Give the same, or a new --state"
                )

    @contextmanager
    def saving(self, streams: list[Stream], about: dict[str, Any]) -> Iterator[None]:
        """Takes `streams` as on entry and `about` as on exit, and replaces the file whole."""
        with TemporaryDirectory() as folder:
            held = [Path(folder, _member(number)) for number in range(len(streams))]
            for stream, path in zip(streams, held, strict=True):
                stream.save(path)
            yield
            with replacing(self.path) as file, zipfile.ZipFile(file, "w") as archive:
                whole = {"format": FORMAT, "given": self.given, **about}
                archive.writestr(ABOUT, json.dumps(whole))
                for path in held:
                    archive.write(path, path.name)


def _member(number: int) -> str:
    return f"stream{number or ''}"


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """It had one stream. Its rows must go on being read with the same channels and times."""
    feed = saved["feed"]
    track = {"sensor": None, "ledger": saved["ledger"], "early": saved["early"]}
    if feed.get("opening"):
        sensor = {"name": None, "rows": feed["rows"], "latest": feed["latest"]}
        timed = feed["latest"] is not None or not feed["rows"]
        feed = {"opening": feed["opening"], "sensors": [sensor], "as_released": {"timed": timed}}
    return {"feed": feed, "tracks": [track]}
