"""Measure this checkout, the previous release and the peers, on the same data in one run.

    python pipelines/benchmark.py [SECTION ...] [--rows ROW,...] [--release PYTHON] [-o FOLDER]

Prints Markdown, and writes benchmark.md, benchmark.json and benchmark.png. Needs the `peers`
extra, and 4 GB of temporary disk space. Unless a row names another, the signal is float32 white
noise with a step of three deviations every 50,000 samples. Each time is the best of several,
after a warm-up.
"""

import argparse
import json
import os
import platform
import re
import sys
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from matplotlib.figure import Figure as Canvas

if not __package__:  # run by its path
    sys.path.insert(0, str(Path(__file__).parents[1]))

import gpu_detect as gd
from pipelines.benchmarks import release
from pipelines.benchmarks.against_release import ROWS, against_release
from pipelines.benchmarks.archives import gpu, large, scan, startup
from pipelines.benchmarks.daily import daily
from pipelines.benchmarks.in_memory import detect, residual, stream
from pipelines.benchmarks.timing import Figure, Setup, Speed
from pipelines.markdown import table
from pipelines.studies import recordings

# Each with what its times are.
SECTIONS = {
    "release": (against_release, f"CPU time, beside release {release.VERSION}"),
    "detect": (detect, "CPU time, or clock time on a GPU"),
    "residual": (residual, "CPU time, or clock time on a GPU"),
    "stream": (stream, "CPU time"),
    **{section.__name__: (section, "Clock time") for section in (scan, large, daily, startup, gpu)},
}
QUICK = Setup(
    length=1 << 17, channels=2, short_channels=100, gigabyte=10**6, sensor_runs=1, repeats=1
)
PACKAGES = [
    *("numpy", "pandas", "zarr", "numcodecs", "dask", "cupy-cuda12x", "cupy-cuda13x"),
    *("scipy", "skchange", "ruptures", "ruptures-rs", "fastcpd", "tensorstore"),
]
OURS = ("detect", "residual", "Stream", "scan", "cuda")


def machine() -> dict[str, object]:
    processor = platform.processor()
    versions = {"Python": platform.python_version(), "gpu-detect": gd.__version__}
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def describe(host: dict) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in host["versions"].items())
    return f"{host['processor']}, {host['cores']} cores, {host['system']}. {versions}."


def _of_kind(kind: type, results: list) -> list:
    return [result for result in results if type(result) is kind]


def as_markdown(section: str, results: list) -> str:
    figures = [
        {
            "Figure": f.name,
            "Measured": f"{f.value:.3g}",
            "Release": f.release and f"{f.release:.3g}",
        }
        for f in _of_kind(Figure, results)
    ]
    speeds = [
        {
            "Work": s.name,
            "Million samples a second": _millions(s),
            "Release": s.release and _millions(s.release),
            "Times the release": s.release and f"{s.rate / s.release.rate:.2f}",
            "F1": _f1(s),
            "Release's F1": s.release and _f1(s.release),
        }
        for s in _of_kind(Speed, results)
    ]
    tables = [_filled_columns(rows) for rows in (speeds, figures) if rows]
    heading = f"## {section.capitalize()}\n\n{SECTIONS[section][1]}."
    return "\n\n".join([heading, *tables, *_of_kind(str, results)])


def _filled_columns(rows: list[dict[str, str | None]]) -> str:
    titles = [title for title in rows[0] if any(row[title] for row in rows)]
    return table(titles, ([row[title] or "" for title in titles] for row in rows))


def _f1(speed: Speed) -> str | None:
    return None if speed.f1 is None else f"{speed.f1:.3f}"


def _record(speed: Speed) -> dict[str, object]:
    more = {"samples_per_second": speed.rate, "release": speed.release and _record(speed.release)}
    return speed._asdict() | more


def _millions(speed: Speed) -> str:
    return f"{speed.rate / 1e6:,.0f}" if speed.rate >= 1e8 else f"{speed.rate / 1e6:.3g}"


def draw(host: dict, speeds: list[Speed], path: Path) -> None:
    speeds = list({speed.name: speed for speed in speeds}.values())  # sections may share a job
    canvas = Canvas(figsize=(10, 1.6 + 0.24 * len(speeds)), layout="constrained")
    ax = canvas.subplots()
    colours = ["tab:blue" if speed.name.startswith(OURS) else "silver" for speed in speeds]
    bars = ax.barh([s.name for s in speeds], [s.rate / 1e6 for s in speeds], color=colours)
    labels = [_millions(s) + ("" if s.f1 is None else f"  (F1 {s.f1:.2f})") for s in speeds]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.set_xscale("log" if speeds else "linear")  # start-up alone has no rates
    ax.set(xlabel="Million samples a second", title="gpu-detect (blue) and others")
    ax.margins(x=0.25, y=0.01)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    canvas.supxlabel(describe(host), fontsize="x-small", wrap=True)
    canvas.savefig(path, dpi=110)


def arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}")
    add("--rows", default="", metavar="ROW,...", help=f"of the release section: {', '.join(ROWS)}")
    add("--release", metavar="PYTHON", help="an interpreter that has it (default: made from git)")
    add("--data", type=Path, metavar="FOLDER", help="the public data (default: ../shared/data)")
    add("-o", "--output", type=Path, default="benchmark", metavar="FOLDER")
    add("--quick", action="store_true", help="tiny sizes, to try the script")
    args = parser.parse_args(argv)

    args.rows = tuple(filter(None, args.rows.split(",")))
    args.sections = args.sections or (["release"] if args.rows else list(SECTIONS))
    for kind, asked, known in ("section", args.sections, SECTIONS), ("row", args.rows, ROWS):
        if unknown := set(asked) - set(known):
            parser.error(f"no {kind} {unknown.pop()!r}: choose from {', '.join(known)}")
    try:
        args.data = recordings.folder_to_use(args.data)
        if args.release:
            release.interpreter(args.release)
    except (FileNotFoundError, release.Unavailable) as error:
        parser.error(str(error))
    return args


def main(argv: list[str] | None = None) -> None:
    args = arguments(argv)
    setup = QUICK if args.quick else Setup()
    setup = replace(setup, rows=args.rows, release=args.release, data=args.data)
    args.output.mkdir(parents=True, exist_ok=True)

    host, results = machine(), []
    parts = [describe(host) + " These sizes are too small to judge speed by." * args.quick]
    print(parts[0])
    for name in args.sections:
        measured = list(SECTIONS[name][0](setup))
        results += measured
        parts.append(as_markdown(name, measured))
        print("\n" + parts[-1], flush=True)

    record = {
        "machine": host,
        "figures": [figure._asdict() for figure in _of_kind(Figure, results)],
        "speeds": [_record(speed) for speed in _of_kind(Speed, results)],
        "notes": _of_kind(str, results),
    }
    (args.output / "benchmark.md").write_text("\n\n".join(parts) + "\n")
    (args.output / "benchmark.json").write_text(json.dumps(record, indent=2) + "\n")
    draw(host, _of_kind(Speed, results), args.output / "benchmark.png")


if __name__ == "__main__":
    main()
