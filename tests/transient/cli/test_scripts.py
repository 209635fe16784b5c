"""A model from the user's Python file."""

import math
import os
import sys
from pathlib import Path

import pytest

HEAD = "from transient import *\n"
QUEUE = "MM1(arrival_rate=1, service_rate=1, capacity=1)"
EMPTY = (1 + math.exp(-2)) / 2  # its p_0 at t = 1
OTHER = "MM1(arrival_rate=5, service_rate=1)"


def write(text, path="m.py"):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(HEAD + text, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f"q = {QUEUE}", ""),
        (f"q = same = {QUEUE}\n_other = {OTHER}\ndef main(): 1 / 0", ""),
        (f"q = {QUEUE}\nother = {OTHER}", ":q"),
        (f"def make(rate=1): return {QUEUE}\ndef helper(n): pass", ""),
        (f"other = {OTHER}\nmake = lambda: {QUEUE}", ":make"),
        (f"day = Schedule([(0.5, {QUEUE})] * 2)", ""),
        (f"q = {QUEUE}\nprint('noise')\nif __name__ == '__main__': 1 / 0", ""),
        (f"import argparse\nargparse.ArgumentParser().parse_args()\nq = {QUEUE}", ""),
        (f"import warnings\nwarnings.warn('its own', AccuracyWarning)\nq = {QUEUE}", ""),
        (f"import dataclasses\n@dataclasses.dataclass\nclass A:\n  x: 'int'\nq = {QUEUE}", ""),
    ],
)
def test_the_file_gives_its_only_model_or_the_named_one(record, text, name):
    write(text)
    found = record(f"solve m.py{name} --t 1")
    assert (found["p"][0][0], found["file"]) == (pytest.approx(EMPTY, abs=1e-9), f"m.py{name}")


def test_the_file_imports_its_neighbours_and_leaves_nothing_changed(run, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write(f"q = {QUEUE}", "100% mine/neighbour_of_a_model.py")
    write(
        "import os\nos.chdir(os.path.dirname(__file__))\nfrom neighbour_of_a_model import q",
        "100% mine/queue.py",
    )
    before = sys.path[:], sys.argv[:]
    assert run("steady '100% mine/queue.py' --csv a.csv")[0] == 0
    assert (Path("a.csv").exists(), (sys.path, sys.argv)) == (True, before)
    assert "--n-max" in run("steady '100% mine/queue.py' --help")[1]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("q = (", "", "m.py, line 2: SyntaxError"),
        ("\nq = rate", "", "m.py, line 3: NameError"),
        ("q = MM1(arrival_rate=-1, service_rate=1)", "", "m.py, line 2: ValueError: arrival_rate must"),
        ("open('rates.csv')", "", "m.py, line 2: FileNotFoundError"),
        ("raise SystemExit", "", "m.py, line 2: the file exits"),
        ("def make():\n  raise KeyError('n_max')", "", "m.py, line 3: KeyError: 'n_max'"),
        (
            "def moves(n, phase):\n  yield n + 1, phase, 1 / n\nq = CustomQueue([0], moves)",
            "",
            "line 3: ZeroDiv",
        ),
        (  # only the solver gets as far as this level
            "def moves(n, phase):\n  yield n + 1, phase, 3000 + 1 / (n - 2500)\nq = CustomQueue([0], moves)",
            "",
            "m.py, line 3: ZeroDivisionError",
        ),
        ("x = 1", "", "defines no queue"),
        (f"a = {QUEUE}\nb = {OTHER}", "", "(a, b); name one, as in m.py:b"),
        (f"a = {QUEUE}", ":b", "does not define 'b'; it has a"),
        ("x = 1", ":x", "m.py:x is 1"),
        ("def make(): pass", "", "m.py:make returns None"),
        ("def make(rate): pass", ":make", "'rate'"),
        ("\0", "", "not Python"),
    ],
)
def test_a_fault_in_the_file_gets_one_line(refusal, text, name, words):
    write(text)
    assert words in refusal(f"solve m.py{name} --t 1 --csv a.csv")
    assert os.listdir() == ["m.py"]


def test_a_missing_file_and_a_bad_flag_are_told_apart(refusal):
    assert "cannot read m.py" in refusal("solve m.py --t 1")
    write(f"q = {QUEUE}")
    assert "error: --n-max must" in refusal("solve m.py --t 1 --n-max -1")


@pytest.mark.parametrize("output", ["--csv m.py", "--json ./m.py", "--latex link.tex", "--plot link.pdf"])
def test_no_output_replaces_the_file(refusal, output):
    write(f"q = {QUEUE}")
    os.symlink("m.py", "link.tex")
    os.symlink("m.py", "link.pdf")
    assert "the model and --" in refusal(f"solve m.py:q --t 1 {output}")
    assert Path("m.py").read_text().startswith(HEAD)


def two_phases(phases):
    write(
        f"import enum\nS = enum.Enum('S', 'UP DOWN')\na, b = {phases}\n"
        "moves = lambda n, phase: [(n, b if phase == a else a, 1), (1 - n, phase, 1)] * (n < 2)\n"
        "q = CustomQueue([a, b], moves)"
    )


@pytest.mark.parametrize(
    ("phases", "typed", "latex"),
    [
        ("('up', 1), ('down_2', 2)", "down_2,2", r"('down\_2', 2)"),
        ("('up', 1), ('down', 2)", "\"('down', 2)\"", "('down', 2)"),
        ("(0,), (1,)", "1", "(1,)"),
        ("(1,), 1", "1", "phase 1"),
        ("1, 0", "0", "phase 1 & phase 0"),
        ("0, -1", "-1", "-1"),
        ("S", "DOWN", "S.DOWN"),
        ("None, True", "True", "None & True"),
    ],
)
def test_phases_need_not_be_strings(run, record, phases, typed, latex):
    two_phases(phases)
    assert record(f"solve m.py --t 0 --phase {typed}")["joint"][0][0] == [0, 1]
    assert f"& {latex} " in run("steady m.py --latex - --csv a.csv --json a.json")[1]


@pytest.mark.parametrize(
    ("phases", "typed"), [("'a', None", "None"), ("(1, 2), '1,2 '", "1,2"), ("0, 1", "2")]
)
def test_a_phase_in_doubt_is_refused(refusal, phases, typed):
    two_phases(phases)
    assert "--phase" in refusal(f"solve m.py --t 0 --phase {typed}")
