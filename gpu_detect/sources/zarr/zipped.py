"""Bytes by key, from a zip file in a folder or on a server."""

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from gpu_detect.errors import InputError
from gpu_detect.sources.zarr.stores import METADATA, Item, Result, Store, children, count_chunks


class Zip(Store):
    """zipfile reads the list of members. Their bytes are fetched here, by many threads at once."""

    def __init__(self, outer: Store, key: str) -> None:
        self.outer, self.key, self.widest_gap = outer, key, outer.widest_gap
        with zipfile.ZipFile(_File(outer, key)) as archive:
            self.members = {member.filename: member for member in archive.infolist()}
        tops = [name for name in self.members if name.rpartition("/")[2] in METADATA]
        # Zipping a store's folder, rather than its contents, puts it one level down.
        top = min(tops, key=lambda name: name.count("/"), default="")
        self.root, self.nodes = top[: top.rfind("/") + 1], [n.rpartition("/")[0] for n in tops]

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        if (member := self.members.get(self.root + key)) is None:
            return None
        offset, size = self.offset_of(member), member.file_size
        start = min(size, start) if start >= 0 else max(0, size + start)
        count = size - start if count is None else min(count, size - start)
        if member.compress_type == zipfile.ZIP_STORED and count < size:
            return self._bytes(offset + start, count)
        data = self._bytes(offset, member.compress_size)
        if member.compress_type == zipfile.ZIP_DEFLATED:
            data = zlib.decompress(data, -zlib.MAX_WBITS)
        elif member.compress_type != zipfile.ZIP_STORED:
            raise InputError("its zip compression is not supported. Unzip it")
        if zlib.crc32(data) != member.CRC:
            raise ValueError(f"{member.filename} fails the zip file's checksum")
        return data[start : start + count]

    def offset_of(self, member: zipfile.ZipInfo) -> int:
        """Where a member's data starts: after a header that ends with the lengths of two fields."""
        lengths = self._bytes(member.header_offset + 26, 4)
        fields = int.from_bytes(lengths[:2], "little") + int.from_bytes(lengths[2:], "little")
        return member.header_offset + 30 + fields

    def folders(self, prefix: str) -> list[str]:
        return children(self.nodes, self.root + prefix)

    def stamp(self, key: str) -> Any:
        member = self.members.get(self.root + key)
        return member and (member.file_size, member.CRC)

    def count(self, prefix: str, most: int) -> int | None:
        files = (name for name in self.members if not name.endswith("/"))
        return count_chunks((name for name in files if name.startswith(self.root + prefix)), most)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return self.outer.each(work, items)

    def _bytes(self, start: int, count: int) -> bytes:
        data = self.outer.get(self.key, start, count) if count else b""
        if data is None:
            raise FileNotFoundError(f"{self.key} has gone")
        return data


class _File(io.RawIOBase):
    def __init__(self, store: Store, key: str) -> None:
        if (stamp := store.stamp(key)) is None:
            or_else = f", or it is forbidden ({store.refusal})" if store.refusal else ""
            raise InputError(f"there is no such file{or_else}. Check the location")
        self.store, self.key, self.size, self.at = store, key, stamp[0], 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.at = max(0, offset + (0, self.at, self.size)[whence])
        return self.at

    def read(self, size: int | None = -1) -> bytes:
        count = min(self.size - self.at, self.size if size is None or size < 0 else size)
        data = (self.store.get(self.key, self.at, count) if count > 0 else None) or b""
        self.at += len(data)
        return data
