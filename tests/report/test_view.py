"""The view's page, clicked through in Chromium."""

import io
from urllib.request import urlopen

import numpy as np
import pandas as pd
import pytest

import gpu_detect as gd
from gpu_detect.report import signals
from gpu_detect.report.view import answers

NAMES = "#rows td:first-child"


def opened(browser, server):
    browser.open(server.url)
    browser.settle()


def text(browser, selector):
    return browser.evaluate(f"document.querySelector({selector!r}).innerText")


def point(browser, plot, x, y):
    """Where a place on the `map` or the `signal` is in the window."""
    left, top = browser.place(f"#{plot}", 0, 0)
    across, down = (f"{plot}.view.frame.{a}_scale.compute({v})" for a, v in (("x", x), ("y", y)))
    return left + browser.evaluate(across), top + browser.evaluate(down)


def download(browser, link):
    with urlopen(browser.evaluate(f"byId({link!r}).href")) as response:
        return pd.read_csv(io.BytesIO(response.read()))


def test_a_visit(plant, serve, browser, monkeypatch):
    """In one test, since loading the page takes longer than using it."""
    monkeypatch.setattr(answers, "PAGE_ROWS", 5)
    server = serve(plant.folder)
    opened(browser, server)
    go_from_the_map_to_single_samples(browser, plant)
    narrow_every_part_and_the_download(browser, plant.events)
    assert not browser.problems()
    fetched = [sent["request"]["url"] for sent in browser.seen("Network.requestWillBeSent")]
    assert all(url.startswith(("data:", server.url.partition("?")[0])) for url in fetched)
    browser.type("#from", "soon")
    assert "Give a time like those" in text(browser, "#failure")


def go_from_the_map_to_single_samples(browser, plant):
    assert (text(browser, "#remaining"), text(browser, "#channel-name")) == ("62", "flow/s30")
    assert browser.texts("#channels tr:first-child td")[:2] == ["flow/s30", "10"]

    browser.click(point(browser, "map", 840, 60.5))
    assert text(browser, "#map-tip").startswith("1 event\n")
    assert text(browser, "#channel-name") == "heat/s20"
    assert text(browser, "#change").endswith(" K at 2024-02-05")
    assert browser.texts("#rows [aria-selected=true] td")[0] == "heat/s20"
    fit = browser.evaluate("signal.sources.fit.data.ys[0]")
    assert [fit[0], fit[-1]] == pytest.approx([0, 22], abs=0.2)

    browser.press("ArrowDown")  # the table went to that event, and the keys go on from there
    ranked = list(plant.events.sort_values("score")[["variable", "channel"]].agg("/".join, axis=1))
    assert text(browser, "#channel-name") == ranked[ranked.index("heat/s20") - 1]
    browser.press("k")
    browser.press("w")
    assert browser.evaluate("signal.samples()") == [0, 4000]
    for _ in range(2):
        browser.scroll(point(browser, "signal", 840, 10), -500)
    first, stop = browser.evaluate("signal.samples()")
    assert first < 840 < stop < first + 200
    browser.drag(browser.place("#signal", 0.8), browser.place("#signal", 0.4))
    assert browser.evaluate("signal.samples()[0]") > first
    dots = browser.evaluate("signal.sources.dots.data")
    stored = plant.source().read((slice(1, 2), slice(20, 21)), 0, 4000)[0]
    assert len(dots["x"]) > 8 and dots["y"] == stored[dots["x"]].tolist()

    browser.click(point(browser, "map", 500, 20.5))  # a channel with no events
    assert (text(browser, "#channel-name"), text(browser, "#change")) == ("flow/s20", "")


def narrow_every_part_and_the_download(browser, events):
    browser.click("#groups tr")
    assert text(browser, "#shown") == "1 to 5 of 12"
    assert text(browser, "#shared") == "shared by 12 channels"
    browser.press(*"jjjjj")
    sixth = events[events["index"] == 3000].nlargest(6, "score")["channel"].iloc[-1]
    assert (text(browser, "#shown"), text(browser, "#channel-name")) == (
        "6 to 10 of 12",
        f"flow/{sixth}",
    )
    assert download(browser, "download-groups")["channels"].tolist() == [12]
    browser.click("#focus")

    browser.drag(browser.place("#size-slider", 0.05), browser.place("#size-slider", 0.4))
    size = float(browser.evaluate("byId('size').value"))
    assert text(browser, "#remaining") == str((events["size"].abs() >= size).sum()) != "62"
    assert text(browser, "#group-count") == "0"
    browser.type("#score", "500")
    browser.type("#search", "HEAT/s")
    browser.type("#to", "2024-02")
    left = events.query(
        "variable == 'heat' and score >= 500 and size >= @size and time < '2024-03'"
    )
    assert (
        5
        < len(left)
        == int(text(browser, "#remaining"))
        == sum(browser.evaluate("map.cells.counts"))
    )
    browser.click("#headings th:nth-child(2) button")
    assert download(browser, "download")["index"].tolist() == sorted(left["index"])

    browser.click("#reset")
    browser.drag(point(browser, "map", 1600, 25), point(browser, "map", 2500, 35))
    assert set(browser.texts(NAMES)) == {"flow/s30"}
    browser.click("#channels tr")
    assert browser.texts("#rows td:nth-child(2)")[0] == "2024-03-11 20:00"


@pytest.mark.filterwarnings("ignore:skipped column")
def test_names_stay_text_and_events_outlive_the_input(scanned, serve, browser):
    names = ["</script><script>ran=1</script>", '<img src=x onerror="ran=1">', "$$\\frac{$$ @x"]
    folder = scanned({**dict(zip(names, (30, 15, 5), strict=True)), "<b>dead</b>": np.nan})
    (folder.parent / "plant.parquet").unlink()
    opened(browser, serve(folder))
    assert browser.texts(NAMES) == names
    assert "<b>dead</b>" in browser.texts("#notes")[0]
    assert "moved or changed" in text(browser, "#warnings")
    browser.type("#from", "2024-01-10")
    browser.click("#rows tr:last-child")
    assert (browser.texts(NAMES), text(browser, "#channel-name")) == (names[1:], names[2])
    browser.click("#channels tr:last-child")
    assert browser.evaluate("[typeof ran, document.querySelector('img, b')]") == ["undefined", None]
    assert not browser.problems()


def test_a_long_read_shows_progress(tmp_path, serve, browser, monkeypatch):
    x = np.random.default_rng(0).normal(7, np.repeat([1, 3], 150_000))
    np.save(tmp_path / "x.npy", x)
    run = gd.scan(tmp_path / "x.npy", tmp_path / "out", measure="spread")
    monkeypatch.setattr(signals, "LONGEST_BLOCK", 1)
    monkeypatch.setattr(answers, "READING_SECONDS", 0)
    opened(browser, serve(run.folder))
    assert text(browser, "#change").startswith("spread change of \N{MULTIPLICATION SIGN}")
    assert len(browser.evaluate("signal.sources.fit.data.ys")) == 2
    browser.evaluate("""shown = [];
        const bar = document.querySelector("progress");
        const note = () => byId("reading").hidden || shown.push(bar.value);
        new MutationObserver(note).observe(bar, { attributes: true })""")
    browser.click("#to-whole")
    shown = browser.evaluate("shown")
    assert (
        len(set(shown)) > 1
        and shown == sorted(shown)
        and browser.evaluate("byId('reading').hidden")
    )
    assert max(browser.evaluate("signal.sources.extremes.data.y")) == x.max()
    assert not browser.problems()
