"""`plot` itself: its arguments, panels and legend."""

import os
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gpu_detect.archive.results import Run, open_result
from gpu_detect.errors import InputError
from gpu_detect.report.plot.drawing import of_result, of_signal
from gpu_detect.report.plot.trace import Trace
from gpu_detect.report.result import Result

SIGNAL_COLOUR = "#566273"
WIDTH, PANEL_HEIGHT, FRAME_HEIGHT = 10, 1.7, 1.3  # inches


def plot(
    x: Any,
    events: pd.DataFrame | None = None,
    *,
    channel: Any = None,
    start: Any = None,
    stop: Any = None,
    axis: int | str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw a signal with its events, and return the axes: an array of them for several panels.

    Each event is a line, in a band that shows its 95% interval. A long signal is drawn by its
    extremes in each pixel, so no spike is lost, and again in more detail as the view narrows.

    x: a signal as for `detect`, or what `scan` returns, or the folder that it wrote.
    events: the table for `x`, or some of its rows. A scan's own are drawn by default.
    channel: a value of the table's `channel` column, or `"variable/channel"`, or a list of them.
        By default each is drawn, or of more than eight, those with the highest scores.
    start, stop: draw and read only from `start` up to `stop`. Each is a time or a whole index.
    axis: the time axis of a signal, as for `detect`.
    ax: axes to draw every channel on. By default each gets a panel of a new figure.

    >>> import numpy as np, gpu_detect as gd
    >>> x = np.random.default_rng(0).normal(size=10_000) + 3 * (np.arange(10_000) >= 6000)
    >>> gd.plot(x, gd.detect(x), start=5500, stop=6500).get_xlabel()
    'index'
    """
    asked = None if channel is None else channel if isinstance(channel, list) else [channel]
    if asked == []:
        raise InputError("channel is an empty list. Name at least one")
    if not isinstance(x, Run | str | os.PathLike):
        drawing = of_signal(x, events, asked, start, stop, axis)
    elif axis is None:
        result = Result(x if isinstance(x, Run) else open_result(x))
        drawing = of_result(result, events, asked, start, stop)
    else:
        raise InputError("a scan's result knows its time axis. Leave axis out")
    abscissa, channels, kinds = drawing

    panels = _new_panels(len(channels)) if ax is None else [ax] * len(channels)
    is_overlaid = ax is not None and len(channels) > 1
    for panel, (name, label, signal, rows) in zip(panels, channels, strict=True):
        style = {"label": name} if is_overlaid else {"color": SIGNAL_COLOUR}
        abscissa.label(panel)
        Trace(panel, signal, abscissa, rows, kinds, **style)
        if label and not is_overlaid:
            panel.set_ylabel(label, parse_math=False)
        if ax is None:
            panel.label_outer()
    _add_legend(panels)
    return panels[0] if ax is not None or len(panels) == 1 else panels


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
