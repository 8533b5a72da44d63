"""A file as people save it gives the clean file's table, or a message."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpu_detect import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.layout import find_layout
from tests.sources.reading import opened, read_table

EXPECTED = pd.DataFrame(
    {"débit": [1.5, -2.25, 1300.5, 4.0, 5.75], "level": [10, 12, 11, 15, 9]},
    pd.date_range("2024-01-11 06:00", periods=5, unit="us", name="time"),
)
CLEAN = EXPECTED.to_csv(lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def inserted(line):
    return "".join([HEADER, *ROWS[:2], line, *ROWS[2:]])


SAME = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": CLEAN.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(table=CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted after a space": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN),
    "delimiter ends each line": CLEAN.replace("\n", ",\n"),
    "delimiter ends each row": HEADER + BODY.replace("\n", ",\n"),
    "title": "Pump 7, north site\n\n" + CLEAN,
    "padded metadata": "Serial,1234,\nExported,2024-02-01,\n,,\n" + CLEAN,
    "long preamble": "".join(f"setting {n}: {n}\n" for n in range(300)) + CLEAN,
    "comments": "# made by hand\n" + inserted("# a, b, c\n") + "# end\n",
    "commented header": "# log\n# " + CLEAN,
    "units row": HEADER + "UTC,m3/s,cm\n" + BODY,
    "groups row": ",north,south\n" + CLEAN,
    "blank rows": inserted("\n   \n,,\n") + "\n,,\n",
    "total": CLEAN + "Total,1309.5,57\n",
    "unlabelled total": CLEAN + ",1309.5,57\n",
    "remarks below": CLEAN + "\n(5 rows)\nExported by: me, today\n",
    "last line cut short": CLEAN + "2024-01-16 06:0",
    "joined files": inserted("\ufeff" + HEADER),
    "copied row": inserted(ROWS[1]),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "shuffled": HEADER + "".join(ROWS[i] for i in (2, 0, 4, 1, 3)),
    "code fence": f"```csv\n{CLEAN}```\n",
    "row numbers": EXPECTED.reset_index().to_csv(),
    "text column": EXPECTED.assign(remark='a, "b"\nc; 12 d').to_csv(),
    "elapsed time too": EXPECTED.assign(elapsed_h=range(0, 120, 24)).to_csv(),
    "padding": CLEAN + "\0" * 30,
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_clean_table(read, form):
    frame, _ = read(SAME[form])
    pd.testing.assert_frame_equal(frame, EXPECTED, check_freq=False, check_dtype=False)


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("cp1252", "line 1 is not UTF-8.*--encoding"),
        ("title", "line 1 .'Pump 7, north site'. above"),
        ("units row", "line 2 .'UTC,m3/s,cm'"),
        ("total", "line 7 .'Total.* below"),
        ("unlabelled total", "no time .1, first line 7"),
        ("copied row", "copies .* line 4"),
        ("newest first", "reversed"),
        ("shuffled", "line 3 .* sorted"),
        ("text column", "column 'remark': not numeric"),
        ("row numbers", "row numbers"),
        ("clean", "^$"),
    ],
)
def test_what_is_skipped_or_assumed_is_noted(read, form, note):
    assert re.search(note, read(SAME[form])[1])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1.5\n2.5\n7\n", {"0": [1.5, 2.5, 7]}),
        ("  1.5e0   4\n -2.5    3 \n", {"0": [1.5, -2.5], "1": [4, 3]}),
        ("# x y\n1.5 4\n2.5 3 # odd\n", {"x": [1.5, 2.5], "y": [4, 3]}),
        ("Flow rate (l/s)\n1,5\n2\n3,25\n", {"Flow rate (l/s)": [1.5, 2, 3.25]}),
        ("1,5\n2,05\n", {"0": [1.5, 2.05]}),
        ("1,5\n2,25\n", {"0": [1, 2], "1": [5, 25]}),
        ("a,b\n1,5\n2,05\n", {"a": [1, 2], "b": [5, 5]}),
        ("My title\n1.5,5\n2.5,7\n", {"0": [1.5, 2.5], "1": [5, 7]}),
        ("0,1\n1.5,2.5\n3.5,1\n", {"0": [1.5, 3.5], "1": [2.5, 1]}),
        (",0\n0,2.5\n1,1\n2,7\n", {"0": [2.5, 1, 7]}),
        ('"a" "b"\n"1" 7 4\n"2" 5 3\n"3" 6 8\n', {"a": [7, 5, 6], "b": [4, 3, 8]}),
        ("a (m) b (s)\n7 4\n5 3\n", {"a (m)": [7, 5], "b (s)": [4, 3]}),
        ("a,b\n-,-\n7,4\n5,3\n", {"a": [7, 5], "b": [4, 3]}),
        ("a b\n---- -----\n7 4\n5 3\n", {"a": [7, 5], "b": [4, 3]}),
        ("a,a,a\n1,2,3\n6,5,4\n", {"a": [1, 6], "a (2)": [2, 5], "a (3)": [3, 4]}),
        ("a\nNaN\n2\n\n#N/A\n4\n", {"a": [np.nan, 2, np.nan, 4]}),
        ('a\n""\n2\n""\n4\n', {"a": [np.nan, 2, np.nan, 4]}),
        (
            "a,b\n1\n7,2\n,\n3\n9,4\n",
            {"a": [1, 7, np.nan, 3, 9], "b": [np.nan, 2, np.nan, np.nan, 4]},
        ),
        ("a\tb\n1\t5\n\t\n3\t2\n", {"a": [1, np.nan, 3], "b": [5, np.nan, 2]}),
        ("time,101,102\n0,1.5,7\n1,2.5,3\n2,1,4\n", {"101": [1.5, 2.5, 1], "102": [7, 3, 4]}),
    ],
)
def test_plain_columns(read, text, columns):
    np.testing.assert_equal(read(text)[0].to_dict("list"), columns)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of numbers"),
        ("when,who\n2024-01-01,me\n", "no column of numbers.*'who'"),
        (inserted("2024-01-12 18:00,1,5,3\n"), "line 4 .* 4 cells.*--delimiter"),
        ("a b\n1 2\n3\n4 5\n6 7\n", "line 3 .* 1 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 1 names 2 columns"),
        ('a,b\n1,x\n2,"y\n3,z\n4,z\n5,z\n', "line 3 .* quote"),
        ("id,2024-01-01,2024-01-02,2024-01-03\nx,1,2,4\ny,3,1,2\n", "--axis 1"),
        ("1.5 " * 40 + "\n" + "2.5 " * 40, "40 columns.*--axis 1"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cannot be read"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (zipped(**{"[Content_Types].xml": ""}), "Save the sheet as CSV"),
        (bytes(range(256)), "not text"),
        ("d,c,x\n2024-01-01,,1\n,10:00,2\n", "no row has a whole time"),
        (b"PAR1 and no more", "Parquet"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        opened(path)


def test_options_settle_encoding_delimiter_and_decimal(read):
    assert list(read("温度\n1\n".encode("gbk"), encoding="gbk")[0]) == ["温度"]
    assert read("a~b\n1~2\n", delimiter="~")[0].to_dict("list") == {"a": [1], "b": [2]}
    assert read("1,5\n2,25\n", decimal=",")[0]["0"].tolist() == [1.5, 2.25]
    with pytest.raises(InputError, match=r"line 1 is not ascii.*--encoding"):
        read(CLEAN, encoding="ascii")


@pytest.mark.parametrize("marks", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_time_may_run_along_the_lines(tmp_path, marks):
    EXPECTED.T.to_csv(tmp_path / "wide.csv", **marks)
    frame, _ = read_table(tmp_path / "wide.csv", ReadOptions(), across=True)
    assert list(frame.index) == list(EXPECTED.index)
    assert frame.to_dict("list") == EXPECTED.to_dict("list")
    np.savetxt(tmp_path / "wide.txt", EXPECTED.T)
    frame, _ = read_table(tmp_path / "wide.txt", ReadOptions(), across=True)
    np.testing.assert_array_equal(frame, EXPECTED)


def test_a_header_and_one_row_show_the_layout():
    layout = find_layout(["a;b", "1,5;2"])
    assert (layout.delimiter, layout.header, layout.first_line) == (";", ["a", "b"], 2)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.sampled_from(
            [*'1.,; \t"#-:a', "\n", "\n", "25", "time", "2024-01-02", "3/4/24", "10:30", "NA"]
        )
    )
)
def test_any_text_gives_an_ordered_table_or_a_message(read, pieces):
    try:
        frame, _ = read("".join(pieces))
    except InputError:
        return
    assert frame.index.is_monotonic_increasing
    assert frame.index.is_unique
    assert all(dtype.kind in "iuf" for dtype in frame.dtypes)
