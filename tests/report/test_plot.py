import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.dates import date2num

import gpu_detect as gd
from gpu_detect.report import envelope as envelopes

SETTINGS = {"orders": 0, "window": 64, "false_alarms": 1e-6}
TIMES = pd.date_range("2024-01-01", periods=600, freq="h", name="time")
STEPS = np.random.default_rng(0).normal(0, 0.1, (2, 600)) + 5 * (np.arange(600) >= [[200], [400]])
FRAME = pd.DataFrame(STEPS.T, TIMES, ["a", "b"])


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def marks(ax, label="step"):
    lines = (found for found in ax.collections if label in (found.get_label(), found.get_gid()))
    return [segment[0, 0] for found in lines for segment in found.get_segments()]


@pytest.mark.parametrize(
    ("x", "places", "names"),
    [
        (STEPS, [200, 400], ["channel 0", "channel 1"]),
        (da.from_array(STEPS, (1, 250)), [200, 400], ["channel 0", "channel 1"]),
        (STEPS[:, None], [200, 400], ["channel 0", "channel 1"]),
        (FRAME, date2num(TIMES[[200, 400]]), ["a", "b"]),
        (FRAME.tz_localize("Etc/GMT-6"), date2num(TIMES[[194, 394]]), ["a", "b"]),
        (FRAME.to_period(), date2num(TIMES[[200, 400]]), ["a", "b"]),
        (FRAME.set_axis(TIMES - TIMES[0]), [720_000, 1_440_000], ["a", "b"]),
        (xr.DataArray(FRAME), date2num(TIMES[[200, 400]]), ["a", "b"]),
    ],
)
def test_each_channel_gets_a_panel_with_its_events(x, places, names):
    panels = gd.plot(x, gd.detect(x, **SETTINGS))
    assert [panel.get_ylabel() for panel in panels] == names
    for panel, place, signal in zip(panels, places, STEPS, strict=True):
        assert marks(panel) == [pytest.approx(place, abs=1e-6)]
        assert set(signal) <= set(panel.lines[0].get_ydata())
        assert panel.get_xlim()[0] < place < panel.get_xlim()[1]
        assert panel.get_ylim()[0] < signal.min() < signal.max() < panel.get_ylim()[1]


def test_the_axis_reads_in_the_signals_own_zone():
    ax = gd.plot(FRAME["a"].tz_localize("Etc/GMT-6"), start=0, stop=5)
    assert "03:00" in [label.get_text() for label in ax.get_xticklabels()]


def test_an_array_on_a_device(cupy):
    assert set(STEPS[1]) <= set(gd.plot(cupy.asarray(STEPS), channel=1).lines[0].get_ydata())


def test_one_channel_of_many():
    events = gd.detect(FRAME, **SETTINGS)
    expected = [date2num(TIMES[400])]
    assert marks(gd.plot(FRAME, events, channel="b")) == expected
    assert marks(gd.plot(FRAME["b"], events)) == expected
    assert marks(gd.plot(FRAME["a"], events[1:])) == []
    assert marks(gd.plot(STEPS[1], events, channel="b")) == [400]


def test_given_axes_take_every_channel_and_names_stay_text():
    _, ax = plt.subplots()
    frame = FRAME.set_axis([r"$\bad$", "b"], axis=1)
    assert gd.plot(frame, gd.detect(frame, **SETTINGS), ax=ax) is ax
    ax.figure.canvas.draw()
    assert len(marks(ax)) == 2
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {*frame, "step"}


def test_of_many_channels_the_strongest_are_drawn():
    events = pd.DataFrame({"channel": range(20), "index": 5, "score": range(20)})
    with pytest.warns(UserWarning, match="8 of 20 channels"):
        panels = gd.plot(np.zeros((20, 100)), events)
    assert panels[0].get_ylabel() == "channel 12"


def test_a_long_signal_keeps_its_spikes_and_gaps_and_gains_detail():
    x = np.random.default_rng(0).random(3_000_000, np.float32)
    x[[1_234_567, 2_000_001, 500_000]] = 9, -7, np.nan
    ax = gd.plot(x)
    drawn = ax.lines[0].get_ydata()
    assert (np.nanmin(drawn), np.nanmax(drawn)) == (-7, 9)
    assert len(drawn) < 10_000
    assert marks(ax, "gaps") == [pytest.approx(500_000, abs=1000)]
    ax.set_xlim(1_234_500, 1_234_600)
    assert set(x[1_234_500:1_234_600]) <= set(ax.lines[0].get_ydata())


def test_the_line_is_cut_where_records_are_absent():
    x, y = gd.plot(FRAME["a"].drop(TIMES[300:350])).lines[0].get_data()
    cut = np.isnan(y).argmax()
    assert [x[cut - 1], x[cut + 1]] == list(date2num(TIMES[[299, 350]]))


@pytest.mark.parametrize("x", [FRAME["a"][::-1], FRAME["a"].rename(str), [1.0], [np.nan] * 20])
def test_without_ascending_times_the_index_is_used(x):
    ax = gd.plot(x)
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "index"


def test_events_that_do_not_belong_are_refused():
    events = gd.detect(FRAME, **SETTINGS)
    for x, table, message in [
        (FRAME[100:], events, "do not fit"),
        (STEPS[0, :100], events[:1], "do not fit"),
        (STEPS[0], events, "channel="),
        (STEPS, events, "no channel 'a'"),
        (STEPS, [200], "table from detect"),
    ]:
        with pytest.raises(gd.InputError, match=message):
            gd.plot(x, table)
    assert not plt.get_fignums()


@given(st.lists(st.floats(), min_size=1, max_size=60), st.integers(1, 70))
def test_every_bin_holds_the_extremes_of_its_samples(values, bins):
    signal = np.array(values)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(envelopes, "BLOCK_SAMPLES", 16)
        edges, low, high, gappy = envelopes.envelope(signal, 0, len(signal), bins)
    assert len(low) <= bins
    for n, part in enumerate(np.split(signal, edges[1:-1])):
        known = part[np.isfinite(part)]
        extremes = [known.min(), known.max()] if known.size else [np.nan, np.nan]
        np.testing.assert_equal([low[n], high[n], gappy[n]], [*extremes, known.size < part.size])


def test_a_change_in_spread_is_named_and_labelled_with_its_ratio_while_in_view():
    x = np.random.default_rng(0).normal(0, np.repeat([1, 3], 2000))
    events = gd.detect(x, measure="spread")
    ax = gd.plot(x, events[events["score"] > 0])
    assert (marks(ax, "spread change"), marks(ax)) == (events["index"].tolist(), [])
    assert [text.get_text()[2:] for text in ax.texts] == [f"{events['size'].item():.3g}"]
    ax.set_xlim(0, 1000)
    assert not ax.texts


@pytest.mark.parametrize("ends", [(190, 250), (TIMES[190], "2024-01-11 10:00"), (-410, -350)])
def test_a_range_is_given_as_indices_or_times(ends):
    first, second = gd.plot(FRAME, gd.detect(FRAME, **SETTINGS), start=ends[0], stop=ends[1])
    drawn = first.lines[0].get_ydata()
    assert set(drawn[~np.isnan(drawn)]) == set(STEPS[0, 190:250])
    assert (marks(first), marks(second)) == ([date2num(TIMES[200])], [])
    assert first.get_xlim() == pytest.approx(date2num(TIMES[[190, 249]]), abs=0.05)


def test_a_result_is_drawn_from_its_input(plant):
    ax = gd.plot(plant.folder, channel="flow/s3", start="2024-05-04", stop="2024-05-06")
    stored = zarr.open_group(plant.summary["input"]["location"])["flow"]
    drawn = ax.lines[0].get_ydata()
    assert set(drawn[~np.isnan(drawn)]) == set(stored[3, 2976:3024])
    assert (ax.get_ylabel(), marks(ax)) == (
        "flow/s3\n(l/s)",
        [date2num(pd.Timestamp("2024-05-05"))],
    )
    assert [len(marks(panel)) for panel in gd.plot(plant, channel="s30")] == [10, 1]
    chosen = plant.events.query("variable == 'heat' and channel == 's7'")
    with pytest.warns(UserWarning, match="1 of 80 channels"):
        assert gd.plot(plant, chosen).get_ylabel() == "heat/s7\n(K)"
    for options, message in [
        ({"channel": "s99"}, "no channel 's99'"),
        ({"start": "soon"}, "run from 2024-01-01"),
        ({"start": "2030"}, "select no samples"),
        ({"events": chosen.assign(channel="x")}, "not this scan's"),
    ]:
        with pytest.raises(gd.InputError, match=message):
            gd.plot(plant, **options)


def test_without_its_input_a_result_has_only_its_events_drawn(scanned):
    folder = scanned({"a": 5, "b": 5})
    (folder.parent / "plant.parquet").unlink()
    with pytest.warns(UserWarning, match="moved or changed"):
        panels = gd.plot(str(folder), start="2024-01-10")
    assert [marks(panel) for panel in panels] == [[], [300]]
    with pytest.warns(UserWarning, match="moved or changed"):  # a year, and not an index
        assert [marks(panel) for panel in gd.plot(folder, start="2024")] == [[200], [300]]
