"""Read options from a TOML file, as editors really save one."""

import argparse
import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from gpu_detect.errors import InputError
from gpu_detect.nesting import parsed
from gpu_detect.terminal import warn

PRESETS = Path(__file__).parents[1] / "presets"
LARGEST_CONFIG = 10**6
# UTF-32 first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def add_config_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        metavar="FILE|PRESET",
        help="a TOML file of options, or a preset such as hum. Flags override it",
    )


def read_config(path: str | Path) -> dict[str, Any]:
    """The file's keys, spelled as keywords. A key may also be spelled as its flag is.

    `path` may also be the name of a preset, unless there is such a file.
    """
    presets = {preset.stem: preset for preset in sorted(PRESETS.glob("*.toml"))}
    own = Path(path).expanduser()
    is_preset = str(path) in presets and not own.is_file()
    try:
        with open(presets[str(path)] if is_preset else own, "rb") as file:
            stored = file.read(LARGEST_CONFIG + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the config {path}: {error.strerror}. "
            f"Give a TOML file, or a preset from {PRESETS}: {', '.join(presets)}"
        ) from None
    if len(stored) > LARGEST_CONFIG:
        raise InputError(f"{path} is too large to be a config. Give a TOML file of options")
    text = _decode(stored).replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = parsed(tomllib.loads, text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"the config {path} is not valid TOML: {error}{_hint(text, error)}"
        ) from None
    except ValueError as error:  # too deep, or a number with too many digits
        raise InputError(f"the config {path} cannot be read: {error}") from None
    if not table:
        warn(f"the config {path} sets nothing")
    values = {key.replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"the config {path} gives a key twice, with - and with _. Keep one")
    if "\N{REPLACEMENT CHARACTER}" in repr(values):
        raise InputError(f"the config {path} has text in an unknown encoding. Save it as UTF-8")
    return values


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The usual causes that the parser's message hides. The line itself could hold a secret."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    found = line[int(place[2]) - 1 :][:1]
    if not found.isascii():
        return f". That is a {unicodedata.name(found, 'special character').lower()}: retype it"
    if line.startswith("```"):
        return ". Remove the lines of backticks"
    if "\\" in line:
        return ". Put text with backslashes in single quotes"
    if "Invalid value" in str(error):
        return ". Put text in quotes, and write true and false in lower case"
    if found == ",":
        return ". Write decimals with a point, and lists in square brackets"
    return ""


def _decode(stored: bytes) -> str:
    """Bytes of a legacy code page are marked, not guessed: in a comment they do no harm."""
    encoding = next((name for mark, name in _MARKS.items() if stored.startswith(mark)), "utf-8-sig")
    return stored.decode(encoding, "replace")
