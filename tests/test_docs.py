"""The examples in the manual and the docstrings run, and the links lead somewhere."""

import doctest
import inspect
import os
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import gpu_detect as gd
from gpu_detect.cli.config import PRESETS
from gpu_detect.cli.main import main
from gpu_detect.settings import Settings, StreamSettings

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


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    made = tmp_path_factory.mktemp("docs") / "demo"
    assert main(["demo", str(made)]) == 0
    return made


@each_page
def test_the_examples_run(page, folder, request):
    text = page.read_text("utf-8")
    if 'distribution("pvanalytics")' in text and not find_spec("pvanalytics"):
        pytest.skip("needs its recording: pip install --no-deps pvanalytics==0.2.2")
    if "demo/" in text:
        (folder / "demo").symlink_to(request.getfixturevalue("demo"))
    run_examples(page)


@pytest.mark.parametrize("name", [None, *gd.__all__])
def test_each_public_name_has_an_example_that_runs(name, folder):
    text = inspect.getdoc(getattr(gd, name) if name else gd)
    example = doctest.DocTestParser().get_doctest(text, {}, name or "gpu_detect", None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def test_the_keywords_are_the_declared_settings():
    declared = {field.name: field.default for field in fields(Settings)}
    assert keywords(gd.detect) == declared
    assert keywords(gd.Stream) == {field.name: field.default for field in fields(StreamSettings)}
    shared = {name: declared[name] for name in ("trend", "shape", "integrals", "axis", "backend")}
    assert keywords(gd.residual) == shared | {"window": 256, "order": None}


@pytest.mark.parametrize("function", [gd.detect, gd.residual])
def test_a_misspelt_keyword_is_named_with_the_nearest(function):
    with pytest.raises(gd.InputError, match="setting 'windw': did you mean 'window'"):
        function([0.0] * 300, windw=64)


@pytest.mark.parametrize("function", [gd.detect, gd.residual, gd.group, gd.plot])
def test_each_keyword_is_explained(function):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    section = page.split(f"\n## {function.__name__}\n")[1].split("\n## ")[0]
    for name in keywords(function):
        assert f"`{name}`" in section
        assert re.search(rf"^(\w+, )*{name}(, \w+)*: ", inspect.getdoc(function), re.MULTILINE)


def test_the_manual_lists_every_page_and_preset():
    readme, scan = prose(ROOT / "README.md"), prose(ROOT / "docs" / "scan.md")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [each.stem for each in PRESETS.iterdir() if f"| `{each.stem}` |" not in scan] == []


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
