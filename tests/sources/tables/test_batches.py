"""A table that is larger than a batch is read as a small one is, in bounded memory."""

import tempfile
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpu_detect import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables import (
    across,
    columns,
    decoding,
    ordering,
    parquet,
    spill,
    table_contents,
)
from tests.sources.reading import read_table


@pytest.fixture
def small_batches(monkeypatch):
    """A batch is 256 rows or about 5 kB, and nothing stays in memory."""
    monkeypatch.setattr(decoding, "READ_BYTES", 100)
    monkeypatch.setattr(parquet, "BATCH_CELLS", 1)
    monkeypatch.setattr(parquet, "COLUMNS_AT_ONCE", 2)
    monkeypatch.setattr(ordering, "CELLS_AT_ONCE", 600)
    monkeypatch.setattr(ordering, "FENCES", 16)
    monkeypatch.setattr(spill, "IN_MEMORY", 0)


def gauges(length=600, freq="h"):
    values = np.random.default_rng(0).normal(20, 1, (length, 3)).round(2)
    times = pd.date_range("2024-03-01", periods=length, freq=freq, unit="us", name="time")
    return pd.DataFrame(values, times, list("abc"))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_names=False)


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.booleans(),
    st.booleans(),
    st.sampled_from([lambda t: t, lambda t: t[::-1], lambda t: t.sample(frac=1, random_state=0)]),
    st.lists(st.integers(0, 599), min_size=2, max_size=2, unique=True).map(sorted),
)
def test_any_order_of_rows_gives_any_part(small_batches, tmp_path, is_long, is_text, order, ends):
    expected = gauges().mask(np.random.default_rng(0).random((600, 3)) < [0, 0.5, 0.9])
    table = expected.melt(var_name="sensor", ignore_index=False).dropna() if is_long else expected
    table = order(pd.concat([table, table[:9]]))
    (table.to_csv if is_text else table.to_parquet)(path := tmp_path / "table")
    variable, _, _, labels, notes, *_ = table_contents(path, ReadOptions(), False)
    part = expected.iloc[slice(*ends), 1:]
    np.testing.assert_array_equal(variable.read((slice(1, 3), slice(*ends))), part.T)
    assert list(labels.times.at(np.arange(*ends)[::-1])) == list(part.index[::-1])
    assert "exact copies of earlier rows (9," in " ".join(notes)


def test_late_rows_settle_how_the_first_are_read(small_batches, read):
    table = gauges().assign(b=lambda t: np.where(np.arange(600) < 500, 7, t["b"]), say='a\n"b"')
    table.iloc[:590, 2], table.iloc[300, 0] = np.nan, -9999
    text = table.to_csv(sep=";", decimal=",", date_format="%m/%d/%Y %H:%M") + "Total;1;2;3;\n"
    frame, notes = read(text)
    assert_same(frame, table.drop(columns="say").replace(-9999, np.nan))
    assert "line 602 has '-9999'" in notes


def test_bad_rows_are_named_or_skipped_and_counted(small_batches, read):
    lines = gauges().to_csv().encode().splitlines(keepends=True)
    lines[50] = lines[50].rstrip()  # two rows run together, as after a power cut
    lines[300], lines[305] = b'2024-03-1\xfe,"1\n', b'"\x03\n'
    lines[400], lines[500] = b"2024-13-45 00:00:00,1,2,3\n", lines[500].replace(b".", b"x")
    with pytest.raises(InputError, match=r"line 51 .* 7 cells.*--bad-rows skip"):
        read(b"".join(lines))
    frame, notes = read(b"".join(lines), bad_rows="skip")
    assert_same(frame, gauges().drop(gauges().index[[49, 50, 299, 304, 399, 499]]))
    assert "cannot be read (5, first line 51 " in notes


def test_a_garbled_cell_does_not_unsettle_its_column(read):
    lines = gauges().to_csv(float_format="%.3f", date_format="%d/%m/%y %H:%M").splitlines(True)
    lines[100], lines[200] = "99/99" + lines[100][5:], lines[200].replace(".", "..")
    assert_same(read("".join(lines), bad_rows="skip")[0], gauges().drop(gauges().index[[99, 199]]))


def test_sensors_listed_in_turn_are_found_in_a_thin_sample(small_batches, read):
    one, sensors = gauges(90)["a"], np.arange(50).repeat(90)
    times = np.tile(one.index, 50) + sensors.astype("m8[s]")
    rows = {"time": times, "sensor": [f"s{n}" for n in sensors], "a": np.tile(one, 50)}
    assert read(pd.DataFrame(rows).to_csv(index=False))[0].count().tolist() == [90] * 50


def test_skipping_most_rows_is_refused(read):
    with pytest.raises(InputError, match="most of its rows"):
        read("a\n1.5\n2\n" + "OFF\n" * 9 + "3\n", bad_rows="skip")


def test_long_lines_are_turned_a_part_at_a_time(small_batches, monkeypatch, tmp_path):
    monkeypatch.setattr(across, "BYTES_AT_ONCE", 0)
    gauges().T.to_csv(tmp_path / "t.csv", decimal=",")
    assert_same(read_table(tmp_path / "t.csv", ReadOptions(), across=True)[0], gauges())


def test_memory_stays_flat_and_no_file_has_a_name(monkeypatch, tmp_path):
    monkeypatch.setattr(parquet, "BATCH_CELLS", 1 << 14)
    monkeypatch.setattr(columns, "STRETCH_CELLS", 1 << 8)
    monkeypatch.setattr(ordering, "CELLS_AT_ONCE", 1 << 14)
    monkeypatch.setattr(spill, "IN_MEMORY", 1 << 16)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    table = gauges(100_000, "s").sample(frac=1, random_state=0)
    table.to_parquet(tmp_path / "t.parquet")
    tracemalloc.start()
    try:
        contents = table_contents(tmp_path / "t.parquet", ReadOptions(), False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < table.memory_usage().sum() / 2
    assert [path.name for path in tmp_path.iterdir()] == ["t.parquet"]
    np.testing.assert_array_equal(contents.variable.read_all(), table.sort_index().T)


def test_only_a_large_table_needs_a_temporary_folder(read, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert len(read(gauges().to_csv())[0]) == 600
    monkeypatch.setattr(spill, "IN_MEMORY", 0)
    with pytest.raises(InputError, match="TMPDIR"):
        read(gauges().to_csv())


def test_an_append_is_told_from_a_change(small_batches, tmp_path):
    def state(text):
        (path := tmp_path / "t.csv").write_text(text)
        return table_contents(path, ReadOptions(), False).prefix_state(600)

    text = gauges().round().astype(int).to_csv()
    before = state(text)
    assert state(text + "2025-01-01 00:00:00.000000001,1.5,,-9999\n") == before
    assert state(text.replace("03-09 05:00:00,", "03-09 05:00:00,1")) != before
    assert state(text.replace("03-09 05:00:00", "03-09 05:00:01")) != before
