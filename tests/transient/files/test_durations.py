import codecs
import csv
import io
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from transient.files.table import grid
from transient.files.table.text import MOST_BYTES
from transient.laws import Empirical

CLEAN = Empirical([1.5, 0.25, 3])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n0.25\n3", None),
        ("\n\nminutes\r\n1.5\r\n\r\n.25\r\n3e0\r\n\r\n", None),
        ("Service times, March 2024\nminutes\n1.5\n0.25\n3\n", None),
        ("2024 service times\n\ntime (min)\n1,5\n0,25\n3,0\n", "Time (min)"),
        ("# minutes\n1.500000e+00\n2.500000e-01\n3.000000e+00\n", "minutes"),
        ("Dauer\n1,5\n0,25\n3,0\n", None),
        ("Dauer\n1,5\n0,25\n3\n", 0),
        ("Dauer, min\n1,5\n0,25\n3,0\n", "Dauer, min"),
        ("1,5\n0,25\n3\n", None),
        ('"1,5"\n"0,25"\n"3,0"\n', None),
        ("1.5,\n0.25,\n3,\n", None),
        (";;\n;minutes;\n;1,5;\n;0,25;\n;;\n;3;\n", None),
        ("sep=;\nid;t\n1;1,5\n2;0,25\n3;3\n", "t"),
        ("t\nid,t\n1,1.5\n2,0.25\n3,3\n", "t"),
        ("Calls, by agent;;\nwho;t;note\nAl;1,5;late, again\nBo;0,25\nCy;3;\n", 1),
        ('id,t,note\n1,"1,5","two\nlines"\n2,"0,25",\n3,3,x\n', "t"),
        (",0\n0,1.5\n1,0.25\n2,3.0\n", "0"),
        ("Service times\n1\t1.5\n2\t0.25\n3\t3\n", 1),
        ("# id t\n 1   1.5\n 2   0.25\n10   3\n", "t"),
        ("Service times of March\n1 1.5\n2 0.25\n3 3\n", 1),
        ("t,T\n9,1.5\n9,0.25\n9,3\n", "T"),
        ('t\n\u00a01.5\n\'0.25\n="3"\n', None),
    ],
)
def test_a_layout_reads_like_the_clean_file(read, text, column):
    assert read(text, column) == CLEAN


@pytest.mark.parametrize(
    ("name", "encoding", "mark"),
    [
        ("durée", "utf-8", codecs.BOM_UTF8),
        ("durée", "utf-16-le", codecs.BOM_UTF16_LE),
        ("durée", "utf-16-be", codecs.BOM_UTF16_BE),
        ("durée", "utf-16-le", b""),
        ("durée", "utf-32-le", codecs.BOM_UTF32_LE),
        ("durée", "cp1252", b""),
        ("obsługa", "cp1250", b""),
        ("время", "cp1251", b""),
    ],
)
def test_encodings(read, name, encoding, mark):
    content = mark + f"{name};n\r\n1,5;1\r\n0,25;2\r\n3;3\r\n".encode(encoding)
    assert read(content, name) == read(content, 0) == CLEAN


@given(
    st.lists(st.integers(1, 10**7), min_size=2, max_size=12),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    st.sampled_from(["", "Measured on site\n", "Export of 3 May\n\n"]),
    st.sampled_from([("", 1), ("id|t|who\n", 1), ("id|t|who\n", "t")]),
)
def test_any_table_round_trips(read, cents, marks, title, naming):
    rows = "".join(f"{i + 1}|{c // 100}{marks[1]}{c % 100:02}|Al\n" for i, c in enumerate(cents))
    text = title + (naming[0] + rows).replace("|", marks[0])
    assert read(text, naming[1]) == Empirical([c / 100 for c in cents])


@pytest.mark.parametrize(
    ("text", "column", "line", "cure", "values"),
    [
        ("t\n1,234\n2,500\n", None, 2, {"decimal": ","}, [1.234, 2.5]),
        ("t\n1,234\n2,500\n", None, 2, {"decimal": "."}, [1234, 2500]),
        ("n;t\n1;1.234\n2;2.500\n", "t", 2, {"decimal": ","}, [1234, 2500]),
        ("t\n987\n1.234\n", None, 3, {"decimal": ","}, [987, 1234]),
        ("t\n0.5\n0.7\n1,234\n", None, 4, {"decimal": "."}, [0.5, 0.7, 1234]),
        ("1,5\n2,25\n", None, 1, {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", 0, 1, {"delimiter": ","}, [1, 2]),
        ("1 234\n2 500\n", 0, 1, {"delimiter": " "}, [1, 2]),
        ("1 234\n2 500\n", None, 1, {"delimiter": ";"}, [1234, 2500]),
        ("1,5 7,5\n2,5 8,5\n", 0, 1, {"decimal": ","}, [1.5, 2.5]),
        ("1st\n2\n3\n", None, 1, {"skip_lines": 1}, [2, 3]),
        ("n,t\n-,min\n1,2\n2,3\n", "t", 2, {"skip_lines": 2}, [2, 3]),
        ("who,t\nAl,soon\nBo,2\n", 1, 2, {"skip_lines": 2}, [2]),
        ("minutes\nsoon\n2\n", None, 2, {"skip_lines": 2}, [2]),
        ("Service times, 2024\n1,2.5\n2,3.5\n", 1, 1, {"skip_lines": 1}, [2.5, 3.5]),
        ("0\n" + "1.5\n" * 10, None, 1, {"skip_lines": 1}, [1.5] * 10),
        ("0\n" + "1.5\n" * 10, None, 1, {"skip_lines": 0}, [0] + [1.5] * 10),
        ("a,b\n1,2.5\n3,\n", "b", 3, {"skip_empty": True}, [2.5]),
        ("1;\n2;2.5\n3;4\n", 1, 1, {"skip_empty": True}, [2.5, 4]),
    ],
)
def test_doubt_names_the_line_and_a_cure_that_works(read, text, column, line, cure, values):
    with pytest.raises(ValueError, match=f"times.csv, line {line}: ") as caught:
        read(text, column)
    ((option, value),) = cure.items()
    assert f"{option}={value!r}" in str(caught.value)
    assert read(text, column, **cure) == Empirical(values)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        *(
            (f"{cell}\n2.5\n3.5\n", None, "line 1: .* is not a number")
            for cell in ["1.2.3", "l.5", "1O", "1.5 min", "about 1.5", "NaN", "#N/A", "<0.1", "1_0", "0:30"]
        ),
        ("t\n1\n\n−2\n", None, "line 4: '-2' is negative"),
        ("t\n1\n2\nsoon\n3\n", None, "line 4: 'soon' is not a number"),
        ("t\n1\n1e999\n", None, "line 3: .* too large"),
        ("t\n1.5\n2,5\n3.5\n", None, "line 3: '2,5' has another decimal mark"),
        ("1,soon\n2,2.5\n3,3.5\n", 1, "line 1: 'soon' is not a number"),
        ("n,t\n1,2.5\n2,3,5\n", "t", "line 3: the number of cells is 3"),
        ("n,t\n1,2.5\n2,3.5\nTotal,6\n", "t", "line 4: .* summary"),
        ("n,t\n1,2.5\n2,3.5\n,6\n", "t", "line 4: .* summary"),
        ('t,note\n1,"open\n2,x\n3,y\n', "t", "line 2: a quotation mark"),
        ("n,t\n1,2\n3,4\n", None, r"2 columns \('n', 't'\); choose one with column="),
        ("n,t\n1,2\n", "time", "no column is named 'time': line 1 has 'n', 't'"),
        ("t,t\n1,2\n", "t", "pass a position"),
        ("n,t\n1,2\n", 2, "past the last column"),
        ("", None, "no numbers"),
        ("t\n0\n0\n", None, "no duration above 0"),
        (b"PK\x03\x04", None, "save it as CSV"),
    ],
)
def test_a_faulty_file_is_refused(read, text, column, message):
    with pytest.raises(ValueError, match=message):
        read(text, column)


def test_thousands_are_read_where_the_file_settles_them(read):
    expected = Empirical([1234.5, 2500])
    assert (
        read("t\n1.234,5\n2.500\n") == read("t\n1,234.5\n2,500\n") == read("t\n1 234,5\n2 500\n") == expected
    )
    assert read("a;t\n0,5;1,234\n", "t") == read("1.234\n") == Empirical([1.234])


@pytest.mark.parametrize(
    "option",
    [
        *({"column": -1}, {"delimiter": "tab"}, {"decimal": ";"}, {"encoding": "none"}, {"skip_lines": 0.5}),
        *({"unit": "m"}, {"clock": "mm"}, {"sheet": 0.5}, {"day_first": "no"}, {"summary_rows": True}),
    ],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must"):
        read("1\n", **option)


@pytest.mark.parametrize(("text", "column"), [("0\n2.5\n4.0\n", None), (",0\n0,2\n1,4\n", 1)])
def test_the_default_header_of_pandas_is_not_taken_for_a_duration(tmp_path, text, column):
    (path := tmp_path / "series.csv").write_text(text)
    with pytest.raises(ValueError, match="skip_lines=1"):
        Empirical.from_file(path, column)
    assert Empirical.from_file(path, column, skip_lines=1).samples[-1] == 4


@pytest.mark.parametrize(
    ("text", "column", "line", "values"),
    [
        ("0\n3\n5\n9\n", None, 1, [3, 5, 9]),
        ("0\n2.5\n4\n", None, 1, [2.5, 4]),
        ("0,1\n7,3\n8,5\n", 1, 1, [3, 5]),
        ("2024\n2.5\n4\n", None, 1, [2.5, 4]),
        ("duration (min)\ntwo and a half\n0.75\n4\n", None, 2, [0.75, 4]),
        ("Service times\n2 minutes, more or less\n0.75\n4\n", None, 2, [0.75, 4]),
    ],
)
def test_a_first_row_in_doubt_is_warned_of(saved, read, text, column, line, values):
    with pytest.warns(UserWarning, match=f"line {line}: .*skip_lines={line}") as caught:
        Empirical.from_file(saved(text), column)
    assert caught[0].filename == __file__
    assert read(text, column, skip_lines=line) == Empirical(values)


@pytest.mark.parametrize("cell", ["NA", "N/A", "n/a", "-", "–", "#N/A", "NaN", "NULL"])
@pytest.mark.parametrize("form", ["t\n1.5\n{}\n0.25\n3\n", "t,n\n{},1\n1.5,2\n0.25,3\n3,4\n"])
def test_a_mark_for_no_value_is_an_empty_cell(read, advice, form, cell):
    with pytest.raises(ValueError, match="is empty") as caught:
        read(form.format(cell), "t")
    assert advice(caught.value) == [{"skip_empty": True}]
    assert read(form.format(cell), "t", skip_empty=True) == CLEAN


def test_lines_are_to_be_skipped_only_if_they_hold_no_data(read, advice):
    with pytest.raises(ValueError, match="line 4") as caught:
        read("t\n1\n2\nsoon\n3\n")
    assert advice(caught.value) == []
    with pytest.raises(ValueError, match="line 4") as caught:
        read(text := "Site,12\nYear,2024\n\nwho,t\nA,1.5\nB,0.25\nC,3\n", 1)
    assert read(text, 1, **advice(caught.value)[0]) == CLEAN


@given(st.lists(st.floats(1e-300, 1e90), min_size=1, max_size=8), st.sampled_from(["", ".9f", ".3e", ",.2f"]))
def test_numbers_are_read_to_the_last_bit(read, values, form):
    cells = [format(value, form) for value in [*values, 1]]
    found = read("t\n" + "\n".join(cells), "t", decimal=".", summary_rows="keep")
    assert found == Empirical([float(cell.replace(",", "")) for cell in cells])


@given(st.lists(st.lists(st.text('ab ,"\né', max_size=5), min_size=1, max_size=4), max_size=5))
def test_cells_and_lines_are_those_of_the_csv_module(rows):
    csv.writer(file := io.StringIO(), lineterminator="\n").writerows(rows)
    lines = itertools.accumulate((1 + "".join(row).count("\n") for row in rows), initial=1)
    filled = ([cell.strip() for cell in row] for row in rows)
    expected = [
        (line, "|".join(row).rstrip("|")) for line, row in zip(lines, filled, strict=False) if any(row)
    ]
    found = grid.Grid(file.getvalue(), ",")
    assert [(row.line, "|".join(row.cells)) for row in found.rows()] == expected
    columns = [found.column(j, 0) for j in range(4)]
    for i, (_, cells) in enumerate(expected):
        assert "|".join(column.text(i) for column in columns).rstrip("|") == cells


@pytest.mark.parametrize("note", ['5" disk', '"' + "long, " * 40_000 + '"', "7" * 140_000], ids=len)
def test_another_cell_may_hold_anything(read, note):
    limit = csv.field_size_limit()
    assert read(f'note,t\n{note},1.5\n"a, b",0.25\n{note},3\n', "t") == CLEAN
    assert csv.field_size_limit() == limit


def test_a_fault_far_down_is_found(read):
    rows = [f"{i},{i % 7}.5" for i in range(5000)]
    for fault, message in (
        ("1,2,5", "number of cells"),
        ("1,soon", "not a number"),
        ('1,"2,5"', "decimal mark"),
    ):
        with pytest.raises(ValueError, match=f"line 4002: .*{message}"):
            read("\n".join(["n,t", *rows[:4000], fault, *rows[4000:]]), "t")


def test_digits_of_any_script(read):
    assert read("t\n１.５\n٠.٢٥\n3\n") == CLEAN


def test_too_large_a_file_is_refused(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 500,000,000 bytes"):
        Empirical.from_file(tmp_path / "huge.csv")
    monkeypatch.setattr(grid, "MOST_CELLS", 3)
    with pytest.raises(ValueError, match="cells, past the limit of 3"):
        read("n,t\n1,2\n3,4\n", "t")
