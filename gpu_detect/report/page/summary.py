"""The parts of the page that are plain HTML. Everything from the scan is escaped here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from gpu_detect.archive.words import count, not_scanned_line
from gpu_detect.report.labels import short
from gpu_detect.report.result import Result

MOST_ITEMS = 200
LONGEST_TEXT = 600


def text(value: Any) -> str:
    return escape(short(value, LONGEST_TEXT))


def warnings(messages: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{text(message)}</p>' for message in messages)


def figures(result: Result) -> str:
    summary = result.run.summary
    kinds = [(result.kinds[int(o)], n) for o, n in sorted(summary["events_by_order"].items())]
    counts = {
        "Events": summary["events"],
        **{f"{kind.name.capitalize()}s": number for kind, number in kinds},
        "Groups": len(result.groups.table),
        "Channels": summary["channels"],
        "Samples a channel": summary["length"],
    }
    if summary["not_scanned"]:
        counts["Parts not scanned"] = len(summary["not_scanned"])
    return _terms({name: f"{number:,}" for name, number in counts.items()})


def facts(summary: Mapping[str, Any], time_span: str | None) -> str:
    timings = summary["timings"]
    rate = timings["samples_per_second"]
    shapes = summary["input"]["shape"]  # one, or one for each variable
    shapes = shapes if isinstance(shapes[0], list) else [shapes]
    shape = "; ".join(" \N{MULTIPLICATION SIGN} ".join(f"{n:,}" for n in s) for s in shapes)
    described = summary["input"] | {"shape": shape}
    return _terms(
        {
            **{name.replace("_", " ").capitalize(): value for name, value in described.items()},
            "Time span": time_span,
            "Started": timings["started"],
            "Took": f"{timings['seconds']:,.2f} s",
            "Rate": rate and f"{float(f'{rate:.3g}'):,.0f} samples a second",
            "Back end": summary["backends"],
            "Workers": summary["workers"],
            "Version": summary["version"],
        }
    )


def settings(summary: Mapping[str, Any]) -> str:
    given = dict(summary["settings"])
    for name in ("shape", "integrals"):  # which do not apply unless they are given
        if given.get(name) is None:
            given.pop(name, None)
    if given.get("measure") == "spread":
        given.pop("orders", None)
    return _terms({name: "automatic" if value is None else value for name, value in given.items()})


def not_scanned(summary: Mapping[str, Any]) -> str:
    lines = [
        not_scanned_line(entry) + (" (a rerun tries this part again)" if entry["retry"] else "")
        for entry in summary["not_scanned"]
    ]
    return _items(lines) if lines else "<p>Nothing: every selected channel was scanned in full.</p>"


def notes(summary: Mapping[str, Any]) -> str:
    if not summary["notes"]:
        return ""
    items = _items(summary["notes"])
    return f'<div class="panel notes"><strong>Notes</strong>{items}</div>'


def _items(lines: Sequence[str]) -> str:
    shown = list(lines[:MOST_ITEMS])
    if len(lines) > MOST_ITEMS:
        shown.append(f"and {count(len(lines) - MOST_ITEMS, 'more line')} in run.json")
    return f"<ul>{''.join(f'<li>{text(line)}</li>' for line in shown)}</ul>"


def _terms(values: Mapping[str, Any]) -> str:
    return "".join(
        f"<div><dt>{text(name)}</dt><dd>{text(words)}</dd></div>"
        for name, value in values.items()
        if (words := _in_words(value))
    )


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{k}: {words}" for k, v in value.items() if (words := _in_words(v)))
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return "" if value is None else str(value)
