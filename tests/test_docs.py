"""The examples in the README and the docs run, and their links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

from gpu_detect.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_command(line):
    """In this process, which saves seconds of imports, unless the line needs a shell."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "gpu-detect" and not re.search(r"[|<>&;$*]", re.sub(r"'[^']*'", "", line)):
        try:
            status = main(arguments)
        except SystemExit as stop:  # from --help, or from a wrong flag
            status = stop.code
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        shell = ["bash", "-o", "pipefail", "-c", line]
        done = subprocess.run(
            shell, env=os.environ | {"PATH": path}, stdin=subprocess.DEVNULL, timeout=300
        )
        status = done.returncode
    assert status == 0, line


def run_examples(page):
    """The Python blocks of a page share their names."""
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        indent, language, body = block.groups()
        body = re.sub(f"^{indent}", "", body, flags=re.MULTILINE)
        if language == "python":
            above = "\n" * text.count("\n", 0, block.start(3))  # errors give the page's line
            exec(compile(above + body, page, "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", body.replace("\\\n", ""), re.MULTILINE):
                run_command(line)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def broken_links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    links = re.findall(r'(?:\]\(|^\[[^]]+\]: +|(?:src|href)=")([^)\s"]+)', text, re.MULTILINE)
    return [link for link in links if not re.match(r"\w+:", link) and not resolves(page, link)]


def resolves(page, link):
    name, _, anchor = unquote(link).partition("#")
    target = page.parent / name if name else page
    if not (anchor and target.suffix == ".md" and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
    return anchor in {re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")


@each_page
def test_the_examples_run(page, folder):
    # A result names its input's path, so one demo cannot be copied to every page's folder.
    if "demo" in page.read_text("utf-8"):
        run_command("gpu-detect demo")
    run_examples(page)


@each_page
def test_the_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    "block",
    [
        "```python\nassert False\n```",
        "- A list\n\n  ```python\n  assert False\n  ```",
        "```console\n$ gpu-detect scan absent.zarr -o out\n```",
        "```console\n$ gpu-detect info \\\n  --no-such-flag\n```",
        "```console\n$ false | cat\n```",
    ],
)
def test_a_broken_example_is_caught(block, folder):
    (folder / "page.md").write_text(block + "\n")
    with pytest.raises(AssertionError):
        run_examples(folder / "page.md")


def test_a_broken_link_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](page.md#a-b-c) [2](#d) ![3](gone.png) `[4](code)`")
    assert broken_links(page) == ["#d", "gone.png"]
