"""What tells whether a file has only grown since an earlier scan."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpu_detect.sources.contents import Contents
from gpu_detect.sources.variable import digest_of

BLOCK = 1 << 20  # bytes


def digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True, default=str).encode()).hexdigest()


def prefix_of(variables: Mapping[str, Contents], length: int) -> dict[str, Any]:
    """JSON that stands for the first `length` samples of some variables of one file."""
    digests = {name: _prefix_digest(contents, length) for name, contents in variables.items()}
    prefix: dict[str, Any] = {"length": length, "digests": digests}
    if text := _text_file(variables):
        prefix["text"] = [size := text.stat().st_size, _text_digest(text, size)]
    return prefix


def grown_from(variables: Mapping[str, Contents], prefix: dict[str, Any]) -> int | None:
    """The sample at which they begin to differ from what `prefix_of` saw, if they only grew."""
    length, digests = prefix["length"], prefix["digests"]
    if all(
        contents.length > length
        and digests.get(name) is not None
        and digests[name] == _prefix_digest(contents, length)
        for name, contents in variables.items()
    ):
        return length
    # Text that is appended may also end a line, name a new sensor or bring late rows.
    if (text := _text_file(variables)) and "text" in prefix:
        size, was = prefix["text"]
        return 0 if text.stat().st_size > size and _text_digest(text, size) == was else None
    return None


def _text_file(variables: Mapping[str, Contents]) -> Path | None:
    return next((contents.table.text for contents in variables.values() if contents.table), None)


def _text_digest(path: Path, size: int) -> str:
    with open(path, "rb") as file:
        blocks = (file.read(min(BLOCK, size - at)) for at in range(0, size, BLOCK))
        return digest_of(np.frombuffer(block, np.uint8) for block in blocks)


def _prefix_digest(contents: Contents, length: int) -> str | None:
    # A table's last time may have only some of its rows yet. Growth scans that sample again.
    try:
        return digest(contents.prefix_state(length - bool(contents.table)))
    except MemoryError:
        raise
    except Exception:  # a damaged chunk, which the scan will name; each codec has its own kind
        return None
