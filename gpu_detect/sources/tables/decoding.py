"""Bytes, however they are compressed and encoded, as text with Unix line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.notes import Notes

READ_BYTES = 1 << 16
_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
LONGEST_MARK = 4
# Of random bytes, one in 32 is a control character that text never has.
GARBLED_SHARE = 1 / 100
_DAMAGED = (OSError, EOFError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
# surrogateescape turns each byte that is not UTF-8 into one of these code points.
_ESCAPED = re.compile("[\udc80-\udcff]")
_ESCAPED_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def file_bytes(path: Path) -> Iterator[bytes]:
    try:
        with ExitStack() as stack:
            file = _unpacked(path, stack)
            yield from iter(lambda: file.read(READ_BYTES), b"")
    except _DAMAGED as error:
        raise InputError(f"it cannot be read: {error}") from None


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
        raise InputError(f"it holds {len(names)} files. Unpack it, and scan them")
    return stack.enter_context(archive.open(names[0]))


def decoded(chunks: Iterator[bytes], options: ReadOptions, notes: Notes) -> Iterator[str]:
    start, line = b"", 1
    while len(start) < LONGEST_MARK and (chunk := next(chunks, b"")):
        start += chunk
    encoding = options.encoding or _wide_encoding(start)
    if not encoding:
        _refuse_binary(start[:4096], options)
    decoder = _decoder(encoding, options)
    for chunk in chain([start], chunks):
        try:
            text = decoder.decode(chunk)  # never final: a character cut in half is left out
        except UnicodeError as error:
            line += chunk.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"line {line} is not {encoding}. Give the text's encoding with --encoding"
            ) from None
        if not text.isascii() and (stray := _ESCAPED.search(text)):
            # Digits and delimiters are alike in all code pages, so a wrong guess spoils only names.
            place = line + text.count("\n", 0, stray.start())
            advice = "read as Windows-1252. If names look wrong, give --encoding"
            notes.add(f"line {place} is not UTF-8: {advice}", advice)
            text = _ESCAPED.sub(lambda byte: _ESCAPED_AS_CP1252[ord(byte[0])], text)
        # Joined files carry a mark each. Loggers pad with NUL, and DOS ends a file with Ctrl-Z.
        for padding in "\ufeff\0\x1a":
            text = text.replace(padding, "") if padding in text else text
        line += count_lines(text)
        yield text


def count_lines(text: str) -> int:
    """Several times as quick as `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))


def _refuse_binary(start: bytes, options: ReadOptions) -> None:
    allowed = GARBLED_SHARE * len(start) if options.bad_rows == "skip" else 0
    if start.startswith(b"\x1f\x8b"):
        raise InputError("it is compressed. Unpack it first, as with zcat")
    if len(re.findall(rb"[\x01-\x08]", start)) > allowed:
        raise InputError(
            "it is not text. Save it as CSV, Parquet, Zarr, HDF5, netCDF or NPY. "
            "If only some lines are garbled, give --bad-rows skip"
        )


def _decoder(encoding: str | None, options: ReadOptions) -> io.IncrementalNewlineDecoder:
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is no text encoding. Give --encoding cp1252, say") from None
    errors = "replace" if options.bad_rows == "skip" else "strict"
    make = codecs.getincrementaldecoder(encoding or "utf-8")
    return io.IncrementalNewlineDecoder(make(errors if encoding else "surrogateescape"), True)


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows itself by a zero in every other byte.
    even, odd = start[:512:2], start[1:512:2]
    for zeros, others, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):
            return encoding
    return None
