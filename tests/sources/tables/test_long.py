"""Tables with a column that names the sensor, in files and in memory."""

import numpy as np
import pandas as pd
import pytest

from gpu_detect import InputError

TIMES = pd.date_range("2024-03-01", periods=100, freq="10min", unit="us", name="time")


def long(column, names="ABC", lag=0, jitter=0, apart=30):
    """Sorted by sensor. Clocks are `lag` seconds apart, and levels `apart` deviations."""
    rng = np.random.default_rng(0)
    parts = [
        pd.DataFrame(
            {column: name, "value": rng.normal(20 + apart * n, 1, 100).round(2)},
            TIMES + pd.to_timedelta(lag * n + rng.integers(jitter + 1, size=100), "s"),
        )
        for n, name in enumerate(names)
    ]
    return pd.concat(parts).rename_axis("time")


def assert_split(frame, table, column):
    expected = {str(name): rows["value"].sort_index() for name, rows in table.groupby(column)}
    assert list(frame) == list(expected)
    for name, values in expected.items():
        assert frame[name].dropna().to_dict() == values.to_dict()


LONG = {
    "shared times": long("where").sort_index(),
    "shuffled": long("where").sample(frac=1, random_state=0),
    "one after another": long("where", jitter=599, apart=0),
    "even clocks": long("where", lag=200, apart=0).sort_index(),
    "levels apart": long("where", jitter=599).sort_index(),
    "named like an id": long("deviceMac", jitter=599, apart=0).sort_index(),
    "numbered": long("sensor_id", [101, 102], jitter=599, apart=0).sort_index(),
    "numbered under any name": long("ch", [1, 2, 3], lag=100).sort_index(),
    "names like measurements": long("room", ["1A", "2B", "3C"]),
}


@pytest.mark.parametrize("form", LONG)
def test_each_name_becomes_a_channel(read, form):
    frame, notes = read(LONG[form].to_csv())
    assert_split(frame, LONG[form], LONG[form].columns[0])
    assert "--id-column" in notes


@pytest.mark.parametrize(
    "other",
    [
        np.random.default_rng(0).choice(["good", "poor", "bad"], 100),
        np.where(np.arange(100) // 12 % 2, "on", "off"),
        np.repeat(["old", "new"], 50),
    ],
    ids=["flags", "states", "a replacement"],
)
def test_other_words_split_nothing(read, other):
    table = long("state", "A").assign(state=other)
    assert list(read(table.assign(value=table["value"] + 50 * (other == "on")).to_csv())[0]) == [
        "value"
    ]


@pytest.mark.parametrize(
    ("freq", "label"), [("B", "%a"), ("MS", "%b"), ("12h", "%p"), ("6h", "%Hh")]
)
def test_the_calendars_own_names_split_nothing(read, freq, label):
    times = pd.date_range("2001", periods=100, freq=freq, name="time")
    table = long("kind", "A").set_axis(times).assign(kind=times.strftime(f"in {label}"))
    table["value"] += 30 * pd.factorize(table["kind"])[0]
    assert list(read(table.to_csv())[0]) == ["value"]


def test_accents_are_one_name_and_other_spellings_are_noted(read):
    frame, notes = read(long("sensor", ["é", "e\N{COMBINING ACUTE ACCENT}", "É."], lag=9).to_csv())
    assert frame.count().to_dict() == {"É.": 100, "é": 200}
    assert "taken as two sensors" in notes


def test_id_column_settles_what_cannot_be_guessed(read):
    table = long("depth", [0.5, 1.5])
    with pytest.raises(InputError, match="--id-column"):
        read(table.to_csv())
    assert_split(read(table.to_csv(), id_column="Depth")[0], table, "depth")
    assert list(read(LONG["even clocks"].to_csv(), id_column="none")[0]) == ["value"]
    with pytest.raises(InputError, match="no column 'x' for --id-column"):
        read(table.to_csv(), id_column="x")
    untimed, _ = read(table.to_csv(index=False), id_column="depth")
    assert untimed["1.5"].tolist() == table["value"][100:].tolist()


@pytest.mark.parametrize("lag", [0, 200])
def test_two_columns_may_name_the_channel(read, lag):
    sites = long("site", "ns", lag=lag)
    table = pd.concat([sites.assign(gas="no2"), sites.assign(gas="o3", value=-sites["value"])])
    frame, _ = read(table.sort_index().to_csv())
    assert list(frame) == ["n/no2", "n/o3", "s/no2", "s/o3"]
    assert frame["s/no2"].dropna().tolist() == sites["value"][100:].tolist()


def test_each_sensor_has_its_own_codes_and_its_own_repeated_hour(read):
    times = pd.date_range("2024-10-26 20:00", periods=100, freq="10min", tz="Europe/Paris")
    table = long("sensor", "AB", apart=79).set_axis(np.tile(times.tz_localize(None), 2))
    table.iloc[[5, 105], 1] = 99
    frame, _ = read(table.to_csv(), time_zone="Europe/Paris")
    assert list(frame.index) == list(times)
    np.testing.assert_equal(frame.iloc[5].tolist(), [np.nan, 99])
