"""A text file, however it is compressed and encoded, as UTF-8 with Unix line ends."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import sys
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from gpu_detect.errors import InputError

MEMORY_PER_BYTE = 5  # the text, its cells and their values are all held at once
BLOCK = 1 << 26
_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DAMAGED = (OSError, EOFError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
# surrogateescape turns each byte that is not UTF-8 into one of these code points.
ESCAPED = re.compile("[\udc80-\udcff]")
_ESCAPED_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: Path, encoding: str | None, notes: list[str]) -> bytes:
    try:
        with ExitStack() as stack:
            data = _read_all(_unpacked(path, stack))
    except _DAMAGED as error:
        raise InputError(f"it cannot be read: {error}") from None
    data = _as_utf8(data, encoding, notes)
    if is_binary(data):
        raise InputError("it is not text. Save the table as CSV or Parquet")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Joined files carry a mark each. Loggers pad with NUL, and DOS ends a file with Ctrl-Z.
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def is_binary(data: bytes) -> bool:
    return bool(re.search(rb"[\x01-\x08]", data[:4096]))


def largest_table() -> int:
    """The most bytes of a table that this machine's memory can take."""
    if not hasattr(os, "sysconf"):
        return sys.maxsize
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // MEMORY_PER_BYTE


def refuse_oversize(size: int) -> None:
    if size > largest_table():
        raise InputError(
            f"a table is read whole, and this one is over {largest_table() / 1e9:.1f} GB, the most "
            "that fits in this machine's memory. Split it, or convert it to Zarr"
        )


def _unpacked(path: Path, stack: ExitStack) -> Any:
    """Compression is told by the first bytes, because files get renamed."""
    file = stack.enter_context(path.open("rb"))
    start = file.peek(8)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh\d", start):
        return bz2.BZ2File(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(file, "zstd")
    if not start.startswith(b"PK\x03\x04"):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError("it is a spreadsheet's workbook. Save the sheet as CSV")
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} files. Unpack it, and scan one of them")
    return stack.enter_context(archive.open(names[0]))


def _read_all(file: Any) -> bytes:
    blocks, size = [], 0
    while block := file.read(BLOCK):
        blocks.append(block)
        size += len(block)
        refuse_oversize(size)
    return b"".join(blocks)


def _as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = encoding or wide_encoding(data)
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise InputError(f"{encoding!r} is no text encoding. Give --encoding cp1252, say") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        found = f"line {line} is not {encoding or 'UTF-8'} (byte 0x{data[error.start]:02x})"
        if encoding:
            raise InputError(f"{found}. Give the file's encoding with --encoding") from None
    return as_cp1252(data.decode("utf-8", "surrogateescape"), found, notes).encode()


def as_cp1252(text: str, found: str, notes: list[str]) -> str:
    """Digits and delimiters are the same in all code pages, so a wrong guess spoils only names."""
    notes.append(f"{found}: read as Windows-1252. If names look wrong, give --encoding")
    return ESCAPED.sub(lambda byte: _ESCAPED_AS_CP1252[ord(byte[0])], text)


def wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows itself by a zero in every other byte.
    even, odd = data[:512:2], data[1:512:2]
    for zeros, others, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):
            return encoding
    return None
