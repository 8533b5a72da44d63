import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpu_detect import InputError
from gpu_detect.sources.tables.cells import MISSING, number

NAN = np.nan


def column(*cells):
    return "x;site\n" + "".join(f"{cell};north\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [
        (["1,234.5", "12", "1,23,456"], ".", [1234.5, 12, 123456]),
        (["1.234,5", "2.000", "-0,5"], ",", [1234.5, 2000, -0.5]),
        (["1\N{NO-BREAK SPACE}234,5", "1 000"], ",", [1234.5, 1000]),
        (["1'234.5", "+.5", "5."], ".", [1234.5, 0.5, 5]),
        (["(1,200.5)", "2.5-", "3"], ".", [-1200.5, -2.5, 3]),
        (["1.5D+02", "2E-1"], ".", [150, 0.2]),
        (["\N{MINUS SIGN}1.5", "\N{FULLWIDTH DIGIT TWO}"], ".", [-1.5, 2]),
        (["1.5", *sorted(MISSING), "N/A", "2"], ".", [1.5, *[NAN] * len(MISSING), NAN, 2]),
    ],
)
def test_spellings_read_the_same_by_column_and_by_cell(read, cells, decimal, values):
    np.testing.assert_array_equal(read(column(*cells))[0]["x"], values)
    np.testing.assert_array_equal([number(cell, decimal) for cell in cells], values)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(-900, 1e300), min_size=2, max_size=20),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
)
def test_floats_come_back_exactly(read, values, marks):
    table = pd.DataFrame({"other": 0.5, "x": values})
    frame, _ = read(table.to_csv(sep=marks[0], decimal=marks[1], index=False), missing="NaN")
    assert frame["x"].tolist() == values


@pytest.mark.parametrize(
    ("row", "word"),
    [(0, "ERR"), (0, "<0.1"), (1, "about 2.5"), (2500, "0x1F"), (2999, "ERR"), (2999, "about 2.5")],
)
@pytest.mark.parametrize("text", ["x,y\n{}", "y\n{}"])
def test_one_stray_word_is_never_passed_over(read, row, word, text):
    cells = [word if place == row else str(place % 7) for place in range(3000)]
    prefix = "1.5," if "," in text else ""
    try:
        _, told = read(text.format("".join(f"{prefix}{cell}\n" for cell in cells)))
        assert not prefix  # alone at either end of the data, it may be a units row or a footer
    except InputError as error:
        told = str(error)
        assert "--missing" in told
    assert f"line {row + 2} " in told
    assert word in told


def test_line_numbers_count_comments_blanks_and_quoted_breaks(read):
    with pytest.raises(InputError, match="line 7 has 'oops' in column 'x'"):
        read('# log\nx,say\n1,"a\nb"\n\n# more\noops,c\n3,d\n4,e\n')


def test_missing_names_words_numbers_or_any_text(read):
    text = column(1, "ERR", 255, "off", 4, 5)
    np.testing.assert_array_equal(
        read(text, missing="err,OFF,255")[0]["x"], [1, NAN, NAN, NAN, 4, 5]
    )
    frame, notes = read(text, missing="*")
    np.testing.assert_array_equal(frame["x"], [1, NAN, 255, NAN, 4, 5])
    assert "line 3 has 'ERR'" in notes


def test_a_sensor_that_is_mostly_off_is_not_taken_for_text(read):
    text = "a,b\n" + "".join(f"{n % 3},{'OFF' if n > 20 else n}\n" for n in range(300))
    with pytest.raises(InputError, match="line 23 has 'OFF'"):
        read(text)


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [(["987", "1.234"], ",", [987, 1234]), (["1,234", "2,500"], ".", [1234, 2500])],
)
def test_thousands_or_decimals_is_asked(read, cells, decimal, values):
    with pytest.raises(InputError, match=r"line \d has '1.234'.*--decimal"):
        read(column(*cells))
    assert read(column(*cells), decimal=decimal)[0]["x"].tolist() == values


def test_another_column_shows_the_decimal_mark(read):
    assert read("a;b\n0,5;1.234\n1,5;987\n")[0]["b"].tolist() == [1234, 987]


def test_mixed_marks_are_refused(read):
    with pytest.raises(InputError, match=r"line 4 has '3,5'.*--decimal"):
        read(column("1.5", "2.5", "3,5", "4.5"))


def test_one_unit_is_taken_off_but_two_are_refused(read):
    frame, notes = read(column("1,5 °C", "2 °C"))
    assert frame["x"].tolist() == [1.5, 2]
    assert "without the unit" in notes
    assert read(column("$1.50", "$1,200.00"))[0]["x"].tolist() == [1.5, 1200]
    with pytest.raises(InputError, match="line 4 has '2 kW'"):
        read(column("900 W", "950 W", "2 kW", "800 W"))
    with pytest.raises(InputError, match="line 4 has '2 MW'"):
        read(column("900 mW", "950 mW", "2 MW", "800 mW"))


def test_a_column_of_nothing_but_sentinels_is_empty(read):
    frame, notes = read("time,x\n-999,1\n-999,5\n-999,2\n")
    assert frame.to_dict("list") == {"x": [1, 5, 2]}
    assert "'time': empty" in notes


def test_a_sentinel_is_missing_only_far_from_the_readings(read):
    frame, notes = read(column(3, -9999, 4))
    np.testing.assert_array_equal(frame["x"], [3, NAN, 4])
    assert "line 3 has '-9999'" in notes
    assert read(column(-997, -999, -998))[0]["x"].tolist() == [-997, -999, -998]
