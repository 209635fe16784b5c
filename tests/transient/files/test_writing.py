"""Streams stay streams, private files stay private, and text stays text."""

import csv
import io
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transient import MM1
from transient.cli import formats
from transient.files.writing import write_files
from transient.results import tables

linux = pytest.mark.skipif(sys.platform != "linux", reason="names descriptors as Linux does")


@linux
@pytest.mark.parametrize("mode", ["a", "w"])
@pytest.mark.parametrize(
    "name", ["/dev/fd/{}", "/proc/self/fd/{}", "/proc/thread-self/fd/{}", "/dev/../dev/fd//{}", "link"]
)
def test_an_open_file_is_written_where_it_stands(tmp_path, name, mode):
    with (tmp_path / "log").open(mode, buffering=1) as log:
        (tmp_path / "far").symlink_to(f"/dev/fd/{log.fileno()}")
        (tmp_path / "link").symlink_to("far")
        log.write("before\n")
        MM1(arrival_rate=1, service_rate=2).solve(1).to_csv(tmp_path / name.format(log.fileno()))
        log.write("after\n")
    assert [line[:5] for line in (tmp_path / "log").read_text().splitlines()][::3] == ["befor", "after"]


@linux
def test_standard_streams_add_to_a_log_in_order(tmp_path):
    script = """if True:
        from transient import MM1, cli
        print("printed")
        for name in "/dev/stdout", "/dev/stderr":
            MM1(arrival_rate=1, service_rate=2).solve(1).to_csv(name)
        cli.main("steady mm1 --arrival-rate 1 --service-rate 2 --n-max 0 --csv /dev/fd/1 --latex /dev/stderr".split())
    """
    (path := tmp_path / "log").write_text("old\n")
    with path.open("a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, stderr=log, check=True, timeout=60)
    starts = [line[:3] for line in path.read_text().splitlines()]
    assert starts[:9] == ["old", "pri", "t,p", "1.0", "t,p", "1.0", "n,p", "0,0", "% M"]


@linux
def test_a_file_that_is_open_for_reading_is_left_alone(tmp_path):
    (path := tmp_path / "input").write_text("old")
    with path.open() as file, pytest.raises(OSError, match="not open for writing"):
        write_files({f"/dev/fd/{file.fileno()}": lambda out: out.write(b"new")})
    assert path.read_text() == "old"


@linux
def test_drafts_and_spare_copies_of_private_files_are_private_from_the_start(tmp_path, monkeypatch):
    modes, real = [], os.open

    def watched(*arguments):
        number = real(*arguments)
        modes.append(stat.S_IMODE(os.fstat(number).st_mode))
        return number

    for name in "ab":
        (tmp_path / name).touch(0o600)
    (tmp_path / "usual").touch()
    monkeypatch.setattr(os, "open", watched)
    write_files({tmp_path / name: lambda file: file.write(b"new") for name in "abc"})
    usual = stat.S_IMODE((tmp_path / "usual").stat().st_mode)
    assert modes == [0o600, 0o600, usual, 0o600, 0o600]
    assert [stat.S_IMODE(Path(tmp_path, name).stat().st_mode) for name in "abc"] == [0o600, 0o600, usual]


@given(st.text("=+-@'\",;\r\n\t a1é", min_size=1, max_size=6), st.sampled_from([str, object]))
def test_text_stays_one_cell_of_csv_and_is_no_formula(text, kind):
    tables.write_csv({text: np.array([text], kind), "x": np.array([-0.1])}, file := io.BytesIO())
    (name, _), (cell, number) = csv.reader(io.StringIO(file.getvalue().decode(), newline=""))
    assert name == cell in (text, "'" + text)
    assert not cell.lstrip().startswith(tuple("=+-@")) or abs(float(cell)) >= 1
    assert number == "-0.1"


@pytest.mark.parametrize(
    ("phase", "written"),
    [
        ("warm_up", r"warm\_up"),
        ("50% & $5 #1", r"50\% \& \$5 \#1"),
        ("a\n\nb--c", "a b-{}-c"),
        (r"\x{~^}", r"\textbackslash{}x\{\textasciitilde{}\textasciicircum{}\}"),
        ("[<1]", r"{[}\textless{}1]"),
    ],
)
def test_text_stays_text_in_latex(phase, written):
    lines = formats.as_latex([f"of {phase}"], [["n", f"p_{phase}"], ["0", "0.5"]]).splitlines()
    assert lines[3] == rf"$n$ & {written} \\"


def test_text_stays_text_in_html():
    page = tables.as_html("<b>", [['<i>"$a$\nb'], ["&"]])
    assert "<p>&lt;b&gt;</p>" in page
    assert "<th>&lt;i&gt;&quot;<span>$</span>a<span>$</span><br>b</th>" in page


def test_json_is_strict():
    record = {"a": np.array([[1, np.nan], [np.inf, -np.inf]]), "b": {"c": (np.float32("nan"), float("inf"))}}
    read = json.loads(formats.as_json(record), parse_constant=pytest.fail)
    assert read == {"a": [[1, "nan"], ["inf", "-inf"]], "b": {"c": ["nan", "inf"]}}
