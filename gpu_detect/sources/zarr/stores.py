"""Bytes by key, from a folder."""

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

METADATA = ("zarr.json", ".zarray", ".zgroup")


class Store:
    # How many chunks a fingerprint can look at, and stay quick.
    most_stamps = 20_000
    # Chunks of a shard that lie at most this many bytes apart are fetched as one range.
    widest_gap = 0
    is_remote, serves_ranges = False, True
    refusal: OSError | None = None  # the last that was taken to mean that a key is absent

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        """`count` bytes or all, from `start`, which if negative counts from the end."""
        raise NotImplementedError

    def can_send_ranges(self) -> bool:
        return self.serves_ranges

    def folders(self, prefix: str) -> list[str]:
        raise NotImplementedError

    def stamp(self, key: str) -> Any:
        """Its size, and something that changes when it is written. None if it is absent."""
        raise NotImplementedError

    def count(self, prefix: str, most: int) -> int | None:
        """How many keys other than metadata start so, up to `most`. None if it cannot list them."""
        return None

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

    def count(self, prefix: str, most: int) -> int | None:
        def names(folder: str) -> Iterator[str]:
            with os.scandir(folder) as entries:
                for entry in entries:
                    yield from names(entry.path) if entry.is_dir() else [entry.name]

        return count_chunks(names(f"{self.root}/{prefix}"), most)


def count_chunks(keys: Iterable[str], most: int) -> int:
    chunks = (key for key in keys if key.rpartition("/")[2] not in (*METADATA, ".zattrs"))
    return sum(1 for _ in islice(chunks, most))


def children(paths: Iterable[str], prefix: str) -> list[str]:
    """The names directly under `prefix`, which is empty or ends in a slash."""
    below = (path[len(prefix) :] for path in paths if path.startswith(prefix))
    return sorted({path.partition("/")[0] for path in below if path})
