"""`plot`: a signal and its events on matplotlib axes."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gpu_detect.errors import InputError
from gpu_detect.report.abscissa import Abscissa, as_coordinates
from gpu_detect.report.kinds import KINDS, kinds_for
from gpu_detect.report.labels import short
from gpu_detect.report.trace import Trace
from gpu_detect.sources.labels import Labels, unravel
from gpu_detect.sources.signals import as_signal

MOST_CHANNELS = 8  # unless they are asked for by name
SIGNAL_COLOUR = "#566273"
WIDTH, PANEL_HEIGHT, FRAME_HEIGHT = 10, 1.7, 1.3  # inches
LONGEST_LABEL = 24


def plot(
    x: Any,
    events: pd.DataFrame | None = None,
    *,
    channel: Any = None,
    axis: int | str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw `x` with its `events`, and return the axes: an array of them for several panels.

    `x` and `axis` are as for `detect`, and `events` is its table, or some of its rows. Each event
    is a line, in a band that shows its 95% interval. A long signal is drawn by its extremes in
    each pixel, so no spike is lost, and again in more detail whenever the view narrows. A change
    in spread, as `events.attrs["measure"]` tells it, is labelled with its ratio.

    `channel` is a value of the table's `channel` column, or a list of them. By default each
    channel is drawn, or of more than eight, those with the highest scores. Each gets a panel of a
    new figure, unless `ax` is given to draw them all on.
    """
    values, labels, _ = as_signal(x, axis)
    if not values.size:
        raise InputError("the signal is empty. Give at least one sample")
    abscissa = Abscissa(labels.times, values.shape[-1])
    events = _as_table(events)
    kinds = kinds_for(events.attrs.get("measure"))
    asked = None if channel is None else channel if isinstance(channel, list) else [channel]
    if math.prod(labels.shape) == 1:
        shown = {0: _of_lone_signal(events, labels, asked)}
    else:
        numbers = _numbers(events["channel"], labels)
        chosen = _strongest(events, numbers, labels) if asked is None else _asked(asked, labels)
        shown = {number: events[numbers == number] for number in chosen}
    for rows in shown.values():
        _check_fit(rows, abscissa)

    panels = _new_panels(len(shown)) if ax is None else [ax] * len(shown)
    is_overlaid = ax is not None and len(shown) > 1
    for panel, (number, rows) in zip(panels, shown.items(), strict=True):
        name = short(labels.channel_names(np.array([number]))[0], LONGEST_LABEL)
        style = {"label": name} if is_overlaid else {"color": SIGNAL_COLOUR}
        abscissa.label(panel)
        place = tuple(int(at[0]) for at in unravel(np.array([number]), labels.shape))
        Trace(panel, values[place], abscissa, rows, kinds, **style)
        if not is_overlaid and (_has_names(labels) or math.prod(labels.shape) > 1):
            panel.set_ylabel(name if _has_names(labels) else f"channel {name}", parse_math=False)
        if ax is None:
            panel.label_outer()
    _add_legend(panels)
    return panels[0] if ax is not None or len(panels) == 1 else panels


def _as_table(events: Any) -> pd.DataFrame:
    if events is None:
        events = pd.DataFrame({"index": np.array([], int)})
    if not isinstance(events, pd.DataFrame) or "index" not in events:
        raise InputError("events must be a table from detect(), or the events of a scan")
    index = events["index"]
    defaults = {"channel": 0, "order": 0, "score": 0.0, "index_low": index, "index_high": index}
    events = events.assign(**{name: fill for name, fill in defaults.items() if name not in events})
    if not events["order"].isin(range(len(KINDS))).all():
        raise InputError(f"an event's order must be from 0 to {len(KINDS) - 1}")
    return events


def _has_names(labels: Labels) -> bool:
    return len(labels.dimensions) == 1 and labels.dimensions[0].labels is not None


def _of_lone_signal(events: pd.DataFrame, labels: Labels, asked: list[Any] | None) -> pd.DataFrame:
    """The signal may be one channel of those that the events came from."""
    if asked is not None:
        return events[events["channel"].isin(asked)]
    if _has_names(labels):
        own = labels.channel_numbers(events) == 0
        if own.any() or events["channel"].dtype.kind not in "iu":
            return events[own]
    if events["channel"].nunique() > 1:
        raise InputError("the events are of several channels. Say which this is with channel=")
    return events


def _numbers(names: pd.Series, labels: Labels) -> np.ndarray:
    """The channel number for each name."""
    if _has_names(labels):
        numbers = labels.channel_numbers(names.to_frame("channel"))
    else:
        numbers = pd.RangeIndex(math.prod(labels.shape)).get_indexer(names)
    if (numbers < 0).any():
        some = labels.channel_names(np.arange(min(math.prod(labels.shape), MOST_CHANNELS)))
        raise InputError(
            f"the signal has no channel {names[numbers < 0].tolist()[0]!r}. Its first are {some}. "
            "Give the signal, and the axis, that the events were found with"
        )
    return numbers


def _asked(names: list[Any], labels: Labels) -> list[int]:
    if not names:
        raise InputError("channel is an empty list. Name at least one")
    return _numbers(pd.Series(names), labels).tolist()


def _strongest(events: pd.DataFrame, numbers: np.ndarray, labels: Labels) -> list[int]:
    count = math.prod(labels.shape)
    if count <= MOST_CHANNELS:
        return list(range(count))
    ranked = pd.unique(numbers[np.argsort(-events["score"].abs().to_numpy(), kind="stable")])
    chosen = sorted(ranked[:MOST_CHANNELS].tolist()) or list(range(MOST_CHANNELS))
    which = "those with the highest scores" if len(ranked) else "the first"
    warnings.warn(
        f"{len(chosen)} of {count:,} channels are drawn: {which}. Choose others with channel=",
        stacklevel=3,
    )
    return chosen


def _check_fit(events: pd.DataFrame, abscissa: Abscissa) -> None:
    """Events of a longer signal would be drawn in the wrong place on a slice of it."""
    fits = events["index"].between(0, abscissa.length - 1).all()
    if fits and abscissa.dated and "time" in events and events["time"].dtype.kind == "M":
        times = pd.DatetimeIndex(events["time"])
        if (times.tz is None) == (abscissa.zone is None):
            fits = np.allclose(abscissa.at(events["index"]), as_coordinates(times), 0, 1e-9)
    if not fits:
        raise InputError(
            "the events' indices do not fit this signal. Give the whole signal that they were "
            "found in, with the same axis, and narrow the view with set_xlim"
        )


def _new_panels(count: int) -> Any:
    import matplotlib.pyplot as plt  # only here, since it picks a window system

    size = WIDTH, FRAME_HEIGHT + PANEL_HEIGHT * count
    _, panels = plt.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    for panel in panels.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return panels[:, 0]


def _add_legend(panels: Any) -> None:
    """Above the first panel, where it hides no samples. Each kind is listed once."""
    entries = {
        label: handle
        for panel in panels
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries:
        legend = panels[0].legend(
            entries.values(),
            entries,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=5,
            frameon=False,
            borderaxespad=0,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
