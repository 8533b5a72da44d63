"""Bytes by key, from a folder or a zip file."""

import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

METADATA = ("zarr.json", ".zarray", ".zgroup")


class Store:
    # How many chunks a fingerprint can look at, and stay quick.
    most_stamps = 20_000
    is_remote = False

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        """`count` bytes or all, from `start`, which if negative counts from the end."""
        raise NotImplementedError

    def folders(self, prefix: str) -> list[str]:
        raise NotImplementedError

    def stamp(self, key: str) -> Any:
        """JSON that changes when the key is written, or None if it is absent."""
        raise NotImplementedError

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """`map`, for work that fetches from this store."""
        return map(work, items)


class Folder(Store):
    def __init__(self, root: Path) -> None:
        self.root = str(root)

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        path = f"{self.root}/{key}"
        try:
            with open(path, "rb", buffering=0) as file:
                if count is None:
                    return file.readall()
                size = os.fstat(file.fileno()).st_size
                start = min(size, start) if start >= 0 else max(0, size + start)
                file.seek(start)
                return file.read(min(count, size - start))
        except (FileNotFoundError, NotADirectoryError):
            # Neither a store that has gone nor a link to data not yet fetched is a gap.
            if os.path.islink(path) or not os.path.isdir(self.root):
                raise
            return None

    def folders(self, prefix: str) -> list[str]:
        if not os.path.isdir(folder := f"{self.root}/{prefix}"):
            return []
        with os.scandir(folder) as entries:
            return sorted(entry.name for entry in entries if entry.is_dir())

    def stamp(self, key: str) -> Any:
        try:
            status = os.stat(f"{self.root}/{key}")
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns


class Zip(Store):
    def __init__(self, path: Path) -> None:
        self.path, self.file = path, zipfile.ZipFile(path)
        tops = [name for name in self.file.namelist() if name.rpartition("/")[2] in METADATA]
        # Zipping a store's folder, rather than its contents, puts it one level down.
        top = min(tops, key=lambda name: name.count("/"), default="")
        self.root, self.holds_zarr = top[: top.rfind("/") + 1], bool(tops)
        self._nodes = [name.rpartition("/")[0] for name in tops]

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        if (entry := self._entry(key)) is None:
            return None
        start = min(entry.file_size, start) if start >= 0 else max(0, entry.file_size + start)
        count = entry.file_size - start if count is None else min(count, entry.file_size - start)
        if entry.compress_type == zipfile.ZIP_STORED and count < entry.file_size:
            # Part of a shard. zipfile would read all that comes before it.
            with open(self.path, "rb") as file:
                seek_member(file, entry, start)
                return file.read(count)
        return self.file.read(entry)[start : start + count]

    def folders(self, prefix: str) -> list[str]:
        return children(self._nodes, self.root + prefix)

    def stamp(self, key: str) -> Any:
        entry = self._entry(key)
        return entry and (entry.file_size, entry.CRC)

    def _entry(self, key: str) -> zipfile.ZipInfo | None:
        try:
            return self.file.getinfo(self.root + key)
        except KeyError:
            return None


def children(paths: Iterable[str], prefix: str) -> list[str]:
    """The names directly under `prefix`, which is empty or ends in a slash."""
    below = (path[len(prefix) :] for path in paths if path.startswith(prefix))
    return sorted({path.partition("/")[0] for path in below if path})


def seek_member(file: IO[bytes], entry: zipfile.ZipInfo, start: int = 0) -> None:
    """Move to byte `start` of a member that a zip file holds uncompressed."""
    file.seek(entry.header_offset + 26)  # where its header gives the lengths of two fields
    skipped = sum(int.from_bytes(file.read(2), "little") for _ in ("name", "extra"))
    file.seek(skipped + start, os.SEEK_CUR)
