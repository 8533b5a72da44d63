import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_detect as gd
from gpu_detect.cli.main import main
from gpu_detect.report.event_map import EventMap
from gpu_detect.report.page import excerpt, writing
from gpu_detect.report.page.writing import write_report
from gpu_detect.report.pictures import picture
from gpu_detect.report.result import Result

SIZES = {"s10": 5, "s2": -20, "s1": 10}
CHANNELS = "#rows td:first-child"


def sort_by(browser, label):
    buttons = "[...document.querySelectorAll('th button')]"
    browser.evaluate(f"{buttons}.find((button) => button.textContent === {label!r}).click()")
    return browser.texts(CHANNELS)


def fit_of_strongest(run):
    """The indices and heights of its fitted change."""
    result = Result(run)
    event = result.score.argmax()
    at, fit = np.array(picture(result, result.signals, event)["lines"][0], float).T
    return result.index[event] + at.astype(int), fit


def click_map(browser, across, row):
    browser.place("#map-canvas")
    box = browser.evaluate("canvas.getBoundingClientRect().toJSON()")
    left, y = browser.evaluate(f"[mapLeft, MAP_TOP + {row + 0.5} * ROW_HEIGHT]")
    browser.click((box["x"] + left + across * (box["width"] - left), box["y"] + y))


def test_the_page_shows_the_run_and_fetches_nothing(scanned, browser):
    page = write_report(scanned(SIZES | {"dead": 0}))
    browser.open(page)
    assert not browser.problems()
    fetched = {sent["request"]["url"] for sent in browser.seen("Network.requestWillBeSent")}
    assert fetched - {"data:,"} == {page.as_uri()}
    assert browser.texts("h1") == ["Changes in plant.parquet"]
    assert browser.texts(".figures dd") == ["3", "3", "0", "4", "1,000"]
    assert browser.texts("figcaption strong") == ["s2", "s1", "s10"]
    assert browser.texts("#rows tr:first-child td")[:4] == ["s2", "2024-01-13 12:00", "300", "step"]
    assert browser.texts("#rows tr:first-child td")[-2:] == ["300", "300"]
    assert len(browser.texts("figure .signal, figure .fit, figure .interval")) == 9
    assert "gpu-detect view " in browser.texts(".explore")[0]
    picture = browser.evaluate("data.pictures[0]")
    signal, fit = dict(picture["signal"]), dict(picture["lines"][0])
    assert fit[0] - fit[-1] == pytest.approx(-20, abs=0.2)
    assert max(abs(signal[at] - value) for at, value in fit.items()) < 0.5


def test_a_grid_names_its_coordinates_and_a_spike_does_not_flatten_the_picture(tmp_path, browser):
    x = np.random.default_rng(0).normal(0, 1, (3000, 2, 2))
    x[1500:, 1, 0] += 2
    x[1700, 1, 0] = 1e4
    coords = {"time": range(3000), "lat": [0.1, 0.1 + 0.2], "lon": [-4, 7]}
    xr.DataArray(x, coords, name="sst").to_zarr(tmp_path / "grid.zarr", consolidated=False)
    settings = {"orders": 0, "window": 256, "false_alarms": 1e-6}
    run = gd.scan(tmp_path / "grid.zarr", tmp_path / "out", start=100, **settings)
    browser.open(write_report(run.folder))
    assert not browser.problems()
    assert browser.texts("figcaption strong") == ["lat 0.3, lon -4"]
    picture = browser.evaluate("data.pictures[0]")
    assert max(value for _, value in picture["signal"]) == 1e4
    assert picture["range"][1] < 10
    assert all(abs(level - 2 * (at > 0)) < 1.5 for at, level in picture["medians"][1:-1])


@pytest.mark.parametrize(
    ("model", "signal"),
    [
        ({"orders": 1}, lambda t: 0.05 * np.maximum(t, 0)),
        ({"shape": "settle(20)"}, lambda t: 5 - 5 * np.exp(-np.maximum(t, 0) / 20)),
        ({"trend": "1 + sin(40)", "orders": 0}, lambda t: 3 * np.sin(np.pi * t / 20) + (t >= 0)),
    ],
)
def test_the_fit_follows_the_scans_model(tmp_path, model, signal):
    x = signal(np.arange(2000) - 1000) + np.random.default_rng(0).normal(0, 0.02, 2000)
    np.save(tmp_path / "x.npy", x)
    run = gd.scan(tmp_path / "x.npy", tmp_path / "out", window=128, **model)
    at, fit = fit_of_strongest(run)
    assert len(at) > 100
    assert np.abs(fit - x[at]).max() < 0.2


@pytest.mark.parametrize(
    ("model", "signal"),
    [
        ({}, lambda t: 5 * np.clip(t / 20, 0, 1)),
        ({}, lambda t: 3 * np.sin(np.pi * t / 20) + (t >= 0)),
        ({"trend": "cycle(50)"}, lambda t: 2 * np.sin(np.pi * t / 50) ** 6 + (t >= 0)),
    ],
)
def test_the_fit_follows_a_slow_step_and_a_cycle_whether_found_or_named(tmp_path, model, signal):
    x = signal(np.arange(4000) - 2000) + np.random.default_rng(0).normal(0, 0.02, 4000)
    np.save(tmp_path / "x.npy", x)
    run = gd.scan(tmp_path / "x.npy", tmp_path / "out", **model)
    at, fit = fit_of_strongest(run)
    assert len(at) >= 40
    assert np.abs(fit - x[at]).max() < 0.4


@pytest.mark.filterwarnings("error::FutureWarning")  # as from lstsq in NumPy 1.26
def test_no_fit_is_drawn_through_a_gap(tmp_path):
    at = np.arange(1920)
    x = np.sin(at * np.pi / 48) + 5 * (at >= 980) + np.random.default_rng(0).normal(0, 0.05, 1920)
    np.save(tmp_path / "x.npy", np.where(at % 96 < 60, x, np.nan))  # as a solar panel's nights
    at, fit = fit_of_strongest(gd.scan(tmp_path / "x.npy", tmp_path / "out", trend="cycle(96)"))
    assert np.nanmax(np.abs(fit - x[at])) < 0.5


def test_a_change_in_spread_is_a_ratio_between_bands(tmp_path, browser):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(7, np.repeat([1, 3], 2000)))
    run = gd.scan(tmp_path / "x.npy", tmp_path / "out", measure="spread")
    browser.open(write_report(run.folder))
    assert not browser.problems()
    ratio = f"\N{MULTIPLICATION SIGN}{run.events['size'].item():.3g}"
    assert browser.texts("figcaption p")[0] == f"spread change of {ratio}"
    assert "Spread changes" in browser.texts(".figures dt")
    assert {"spread change", ratio} <= set(browser.texts("#rows td"))
    assert len(browser.texts("figure .fit")) == 2
    low, high = np.array(browser.evaluate("data.pictures[0].lines"))[:, [0, -1], 1]
    assert high - low == pytest.approx([4, 12], rel=0.3)


def test_the_table_sorts_and_filters(scanned, browser):
    browser.open(write_report(scanned(SIZES)))
    assert sort_by(browser, "Channel") == ["s1", "s2", "s10"]
    assert sort_by(browser, "Size") == ["s2", "s10", "s1"]
    assert sort_by(browser, "Size") == ["s1", "s10", "s2"]
    assert sort_by(browser, "Time") == ["s10", "s2", "s1"]
    browser.evaluate("byId('search').focus()")
    browser.call("Input.insertText", text="S1")
    assert browser.texts(CHANNELS) == ["s10", "s1"]
    click_map(browser, 0.3, 1)
    assert browser.texts(CHANNELS) == ["s2"]


def test_pictures_spread_over_channels_and_groups(plant, browser, tmp_path):
    browser.open(write_report(plant.folder, tmp_path / "report.html"))
    assert not browser.problems()
    names = browser.texts("figcaption strong")
    assert len(set(names)) == 12 and names[0] == "flow/s30"
    assert sum("in 12 channels" in text for text in browser.texts("figcaption")) == 1
    assert browser.texts("figcaption p")[0].endswith("500 l/s")
    assert browser.texts("#group-rows td")[:3] == ["2024-05-05", "3,000", "12"]
    browser.click("#group-rows tr")
    assert set(browser.texts("#rows td:nth-child(2)")) == {"flow"}
    assert sorted(browser.texts(CHANNELS)) == sorted(f"s{n}" for n in range(12))


def test_a_strong_group_does_not_use_up_its_channels_pictures(tmp_path):
    x, at = np.random.default_rng(0).normal(size=(12, 3000)), np.arange(3000)
    x += 30 * (at >= 2800) + 8 * (at >= 200 * np.arange(1, 13)[:, None])
    np.save(tmp_path / "x.npy", x)
    result = Result(gd.scan(tmp_path / "x.npy", tmp_path / "out", axis=1, orders=0))
    drawn, _ = excerpt.choose(result, EventMap(result, range(12), range(3000), 12, 100), 100)
    assert len(set(result.channel[drawn])) == len(set(result.index[drawn])) == 12


@pytest.mark.filterwarnings("ignore:skipped column")
def test_names_stay_text(scanned, browser):
    names = ["</script><script>window.ran=1</script>", '<img src=x onerror="ran=1">', "$data <!--"]
    folder = scanned({**dict(zip(names, (30, 15, 5), strict=True)), "<b>dead</b>": np.nan})
    browser.open(write_report(folder))
    assert not browser.problems()
    assert browser.texts(CHANNELS) == browser.texts("figcaption strong") == names
    assert "<b>dead</b>" in browser.texts("main")[0]
    assert browser.evaluate("[typeof ran, document.querySelectorAll('img, b').length]") == [
        "undefined",
        0,
    ]


def test_what_was_not_scanned_is_listed_and_mapped(scanned, browser):
    folder = scanned(SIZES)
    summary = json.loads((folder / "run.json").read_text())
    part = {"channels": ["s2"], "channel_count": 1, "start": 500, "stop": 1000}
    summary |= {"complete": False, "not_scanned": [part | {"reason": "bad chunk", "retry": True}]}
    (folder / "run.json").write_text(json.dumps(summary))
    browser.open(write_report(folder))
    assert "incomplete" in browser.texts(".warning")[0]
    assert "s2, samples 500 to 999: bad chunk" in browser.texts("#not-scanned li")[0]
    assert browser.evaluate("map.absent") == [[1, 166, 334]]


def test_no_events_and_no_input(scanned, browser):
    folder = scanned({"quiet": 0})
    (folder.parent / "plant.parquet").unlink()
    browser.open(write_report(folder))
    assert not browser.problems()
    assert "no changes" in browser.texts("#strongest p")[0]


def test_without_its_input_the_page_says_so(scanned, browser, capsys):
    folder = scanned(SIZES)
    (folder.parent / "plant.parquet").unlink()
    assert main(["report", str(folder)]) == 0
    assert "moved" in capsys.readouterr().err
    browser.open(folder / "report.html")
    assert not browser.problems()
    assert "moved" in browser.texts(".warning")[0]
    assert browser.texts(CHANNELS) == ["s2", "s1", "s10"]
    assert browser.evaluate("map.cells.length") == 3


def test_a_page_too_small_for_its_events_lists_some_wherever_there_are_any(
    scanned, browser, monkeypatch
):
    folder = scanned({"温" * 200: 5, "faint": 9})
    rng, count = np.random.default_rng(0), 20_000
    index = rng.integers(1000, size=count)
    events = pd.read_parquet(folder / "events.parquet").loc[np.repeat([0, 1], [count - 500, 500])]
    events = events.assign(index=index, index_low=index, index_high=index, size=rng.random(count))
    events.assign(score=np.arange(count, 0, -1.0)).to_parquet(folder / "events.parquet")
    monkeypatch.setattr(writing, "TABLE_BYTES", 50_000)
    page = write_report(folder)
    assert page.stat().st_size < 200_000
    browser.open(page)
    assert not browser.problems()
    assert sum(browser.evaluate("map.counts")) == count
    assert browser.evaluate("column('score').values.slice(0, 2)") == [count, count - 1]
    assert "of 20,000 events" in browser.texts("#events p")[0]
    browser.type("#search", "faint")
    assert (
        " of these 500 events. To see them all, run gpu-detect view"
        in browser.texts("#unlisted")[0]
    )
    click_map(browser, 0.5, 1)
    assert set(browser.texts(CHANNELS)) == {"faint"}
    empty = browser.evaluate("""map.cells.filter((cell) => {
        const [row, at] = [Math.floor(cell / map.columns), cell % map.columns];
        const offsetX = mapLeft + (at + 0.5) * cellWidth;
        const offsetY = MAP_TOP + (row + 0.5) * ROW_HEIGHT;
        return ![...mapCells.keys()].some(regionAt({ offsetX, offsetY }).holds);
    })""")
    assert empty == []


def test_only_an_earlier_report_is_replaced_unasked(scanned, capsys):
    folder = scanned(SIZES)
    mine = folder / "mine.html"
    mine.write_text("mine")
    assert main(["report", str(folder)]) == main(["report", str(folder)]) == 0
    assert main(["report", str(folder), "-o", str(mine)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert mine.read_text() == "mine"
    assert main(["report", str(folder), "-o", str(mine), "--overwrite"]) == 0
    for needed in (folder / "run.json", folder.parent / "plant.parquet", folder):
        assert main(["report", str(folder), "-o", str(needed), "--overwrite"]) == 2
    assert main(["report", str(folder / "absent")]) == 2
