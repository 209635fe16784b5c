"""The command, as a user types it."""

import json
import os
import re
import shlex
import subprocess
import sys
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transient
from transient import InterruptedArrivalQueue
from transient.cli import commands, models, values
from transient.cli.formats import right_digits

MANUAL = (Path(__file__).parents[3] / "docs" / "command-line.md").read_text(encoding="utf-8")
SOURCE = "interrupted --arrival-rate 0.9 --service-rate 1 --off-rate 0.3 --on-rate 0.6"
QUEUE = InterruptedArrivalQueue(arrival_rate=0.9, service_rate=1, off_rate=0.3, on_rate=0.6)
RINGING = "startup --arrival-rate 0.7 --service exp:1 --threshold 30 --startup-rate 1e5 --t 1,40,150 --method talbot"
MODELS = {
    "interrupted": SOURCE.partition(" ")[2],
    "startup": "--arrival-rate 0.5 --service erlang:2,1 --threshold 3 --startup-rate inf",
    "working-vacation": "--interarrival exp:1 --service-rate 2 --vacation-service-rate 1 "
    "--vacation-end-rate 1",
    "paired": "--single-rate 1.5 --pair-rate 0.9 --service-rate 3.7",
    "merged-loss": "--interarrival erlang:2,1 --poisson-rate 1 --service-rate 1 --servers 3",
    "mm1": "--arrival-rate 1 --service-rate 2",
    "mmc": "--arrival-rate 3 --service-rate 1 --servers 2 --capacity 6",
    "mg1": "--arrival-rate 1 --service exp:2",
    "mgc": "--arrival-rate 1 --service erlang:2,1 --servers 2",
    "gim1": "--interarrival erlang:2,1 --service-rate 2",
    "gimc": "--interarrival erlang:2,1 --service-rate 0.8 --servers 2 --capacity 5",
}


def examples():
    blocks = "".join(re.findall(r"```console\n(.*?)```", MANUAL, re.DOTALL)).replace("\\\n", "")
    return [example.split("\n", 1) for example in blocks.split("$ transient ")[1:]]


@pytest.mark.parametrize(("line", "shown"), examples(), ids=lambda text: text[:18])
def test_the_manual_shows_what_is_printed(run, line, shown):
    for name, text in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", MANUAL, re.DOTALL):
        Path(name).write_text(text)
    number = r"\d[\d.]*(?:e-\d+)?"
    # The route that "auto" takes and the size of its errors are free to change.
    printed, shown = (re.sub(r"by \w+;", "", text) for text in ("".join(run(line)[1:]), shown))
    assert re.sub(number, "#", printed).split() == re.sub(number, "#", shown).split()
    got, expected = (
        [float(x) for x in re.findall(number, text.replace("..", " "))] for text in (printed, shown)
    )
    assert got == pytest.approx(expected, abs=1e-6)


def test_every_form_of_a_law_in_the_manual_has_the_mean_it_should(run):
    Path("times.csv").write_text("id;minutes\n1;1,5\n2;2,5\n")
    table = MANUAL.split("| form | means |")[1].split("\n\n")[0]
    forms = [
        shlex.split(form)[0]
        for row in table.splitlines()[2:]
        for form in re.findall("`(.*?)`", row.split("|")[1])
    ]
    forms.remove("times.csv")  # it has two columns
    forms = [form for form in forms if "unit=" not in form]  # the keywords have their own test
    loads = [run(f"steady mg1 --arrival-rate 0.1 --service '{form}' --n-max 0")[1] for form in forms]
    means = [10 * float(re.search(r"load ([\d.]+)", text)[1]) for text in loads]
    assert means == pytest.approx([0.5, 0.5, 1.5, 1.5, 1, 1, 0.475, 5 / 6, 1, 2, 2, 2, 2, 1.5], rel=1e-5)


def test_the_built_in_models_are_offered_with_every_flag_described():
    offered = models.built_in()
    assert set(offered) >= set(MODELS)
    for model in offered.values():
        assert all(re.match(r"\w", parameter.description) for parameter in models.parameters(model))


@pytest.mark.parametrize("name", MODELS)
def test_each_model_checks_and_tends_to_its_steady_state(run, name):
    assert run(f"check {name} {MODELS[name]} --t 1,5 --initial 2")[0] == 0
    late = json.loads(run(f"solve {name} {MODELS[name]} --t 1e5 --n-max 3 --json -")[1])
    steady = json.loads(run(f"steady {name} {MODELS[name]} --n-max 3 --json -")[1])
    np.testing.assert_allclose(late["joint"][0], steady["joint"], atol=1e-8)
    assert "--n-max" in run(f"solve {name} --help")[1]


def test_the_files_hold_the_librarys_result(run):
    files = "--csv a.csv --json a.json --latex a.tex --plot a.pdf"
    assert run(f"solve {SOURCE} --t 0:2:3 --initial 0.5,0.5 --phase off {files} --quiet") == (0, "", "")
    solution = QUEUE.solve([0, 1, 2], [0.5, 0.5], "off")
    solution.to_csv("b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert json.loads(Path("a.json").read_text())["joint"] == solution.joint.tolist()
    assert b"/FontFile2" in Path("a.pdf").read_bytes()
    assert Path("a.tex").read_text().count(r"\\") == 4


@pytest.mark.parametrize(
    "line",
    [
        f"check {SOURCE} --t 1,2",
        f"steady {SOURCE}",
        f"solve {SOURCE} --t 1,2 --plot-kind mean",
        f"passage {SOURCE} --t 1 --to 3",
    ],
)
def test_every_command_writes_every_format(run, line):
    assert run(f"{line} --csv a.csv --json a.json --latex a.tex --plot a.svg")[0] == 0
    assert json.loads(Path("a.json").read_text())["parameters"]["off_rate"] == 0.3
    assert sorted(os.listdir()) == ["a.csv", "a.json", "a.svg", "a.tex"]


@pytest.mark.parametrize("tol", ["1e-3", "1e-9"])
def test_latex_digits_agree_with_the_forward_equations(run, tol):
    rows = run(f"solve {SOURCE} --t 1:30:30 --n-max 4 --tol {tol} --latex -")[1].split(r"\hline")[2]
    exact = QUEUE.solve(range(1, 31), n_max=4, method="ode", tol=1e-10)
    for row, truth in zip(rows.strip().splitlines(), np.c_[exact.p, exact.tail, exact.mean], strict=True):
        for cell, value in zip(row.split(" & ")[1:-1], truth, strict=True):
            digits = cell.split("\\")[0]
            assert digits == f"{value:.{len(digits.partition('.')[2])}f}"


@given(st.floats(0, 1e9), st.floats(0, 1e3), st.floats(-1, 1), st.integers(1, 12))
def test_right_digits_are_those_of_any_number_within_the_error(value, error, side, places):
    text = right_digits(value, error, places)
    if text == "?":
        assert error > 0 or value == 0 or Decimal(value) % 1 == 0.5
    else:
        half = Decimal(5).scaleb(Decimal(text).as_tuple().exponent - 1)
        assert abs(Decimal(text) - Decimal(value) - Decimal(side) * Decimal(error)) <= half


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.12345, 1e-5, "0.123"),
        (0.5, 0, "0.5000"),
        (0, 1e-9, "0.0000"),
        (0.3, 0.4, "?"),
        (np.nan, 0, "?"),
        (123456.0, 30, "1.23e+5"),
    ],
)
def test_right_digits_by_example(value, error, text):
    assert right_digits(value, error, 4) == text


def test_digits_are_significant_and_right(run):
    # With a service rate of 1e-40 the level is Poisson, to far more digits than are asked for.
    line = "solve mg1 --arrival-rate 1 --service exp:1e-40 --t 10 --n-max 0 --digits 25"
    assert " 0.00004539992976248485153559152 " in run(line)[1]
    assert json.loads(run(f"{line} --json -")[1])["p"][0][0].startswith("0.000045399929762484851535591")


def test_times_are_the_decimals_that_were_meant():
    assert values.times("0:1:11").tolist() == [n / 10 for n in range(11)]
    assert values.times("log:0.01:100:5").tolist() == [0.01, 0.1, 1, 10, 100]
    assert values.times("3,1e-2").tolist() == [3, 0.01]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("solve mm2", "mm2"),
        ("solve mg1 --t 1 --service exp:1", "--arrival-rate"),
        (f"solve {SOURCE} --t 1 --arival-rate 2", "--arival-rate"),
        (f"solve {SOURCE} --t 1 --on-rate nan", "--on-rate"),
        (f"solve {SOURCE} --t 1 --on-rate fast", "'fast' is not a number"),
        *(
            (f"solve {SOURCE} --t {t}", "--t")
            for t in ["-1:5:3", "0:5", "0:5:0.5", "0:1:1e12", "log:0:5:3", "1,,2", "inf", "''"]
        ),
        *(
            (f"solve {SOURCE} --t 1 --batch {batch}", "--batch")
            for batch in ["1:0.5", "1:0.5,1:0.5", "1,2", "0", "many", "geom:2"]
        ),
        *(
            (f"steady mg1 --arrival-rate 0.1 --service '{law}'", "--service")
            for law in [
                "exp",
                "exp:-1",
                "exp:x",
                "erlang:2",
                "expon:2",
                "norm",
                "gamma",
                "gamma:-1",
                "no.csv",
                ".",
                "2",
            ]
        ),
        (f"solve {SOURCE} --t 1 --phase busy", "'on', 'off'"),
        (f"solve {SOURCE} --t 1 --initial 1.5", "--initial"),
        (f"solve {SOURCE} --t 1 --tol 0", "--tol"),
        (f"solve {SOURCE} --t 1 --n-max 1e9", "limit"),
        (f"solve {SOURCE} --t 1 --n-max 2 --levels 3", "--n-max"),
        (f"solve {SOURCE} --t 1 --plot a.docx", "--plot"),
        (f"solve {SOURCE} --t 1 --json missing/a.json", "folder"),
        (f"solve {SOURCE} --t 1 --json ./kept.csv", "both name"),
        (f"check {SOURCE} --t 1 --method ode", "--method"),
        ("solve mg1 --arrival-rate 1 --service det:1 --t 1 --digits 20", "MG1(arrival_rate=1.0, service="),
        ("steady mg1 --arrival-rate 2 --service exp:1", "load is 2"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, line, words):
    Path("kept.csv").write_text("old")
    status, out, err = run(line + " --csv kept.csv" * bool(line))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert Path("kept.csv").read_text() == "old"


@pytest.mark.parametrize(("command", "expected"), [("solve", 3), ("check", 4)])
def test_a_failed_result_has_its_own_status_and_writes_only_if_forced(run, command, expected):
    Path("a.csv").write_text("old")
    status, out, err = run(f"{command} {RINGING} --csv a.csv --plot a.png")
    assert status == expected
    assert " NO\n" in out
    assert "--method auto" in err
    assert (os.listdir(), Path("a.csv").read_text()) == (["a.csv"], "old")
    assert run(f"{command} {RINGING} --csv a.csv --force")[0] == expected
    assert Path("a.csv").read_text().startswith("t,")


def test_a_failure_in_the_last_output_keeps_the_first(run, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full)
    Path("a.csv").write_text("old")
    status, _, err = run(f"solve {SOURCE} --t 1 --csv a.csv --plot a.pdf")
    assert (status, err) == (1, "transient: error: cannot write a.pdf: No space left on device\n")
    assert (os.listdir(), Path("a.csv").read_text()) == (["a.csv"], "old")


@pytest.mark.parametrize("extra", ["--csv a.csv", "--help"])
def test_a_closed_pipe_is_quiet_beside_a_users_figures_py(tmp_path, extra):
    (tmp_path / "figures.py").write_text("raise SystemExit('mine')")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "transient", *f"solve {SOURCE} --t 0:9:900 {extra}".split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=tmp_path, timeout=60)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "a.csv").exists() == ("csv" in extra)


def test_an_output_never_replaces_the_measurements(run):
    Path("d.csv").write_text("1\n2\n")
    status, _, err = run("solve mg1 --arrival-rate 0.5 --service d.csv --t 1 --csv ./d.csv")
    assert (status, Path("d.csv").read_text()) == (2, "1\n2\n")
    assert "--service and --csv" in err


@pytest.mark.filterwarnings("always")
def test_other_libraries_deprecations_are_not_printed(run, monkeypatch):
    steady = commands.steady

    def noisy(*arguments):
        for kind in DeprecationWarning, FutureWarning, np.exceptions.VisibleDeprecationWarning, UserWarning:
            warnings.warn(kind.__name__, kind, stacklevel=1)
        return steady(*arguments)

    monkeypatch.setattr(commands, "steady", noisy)
    assert run(f"steady {SOURCE} --quiet") == (0, "", "transient: warning: UserWarning\n")


@pytest.mark.parametrize(
    "keywords",
    [
        "talk time,unit=min,clock=m:ss,summary_rows=drop",
        'column="talk time",unit="min",clock="m:ss",summary_rows="drop"',
        "start=in,end=3,unit=min,skip_empty=true,delimiter=;,decimal=,,day_first=True",
    ],
)
def test_a_data_file_takes_the_readers_keywords_with_or_without_quotes(run, monkeypatch, tmp_path, keywords):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("d.csv").write_text("who;talk time;in;out\nA;1:00;8:00;8:01\nB;4:00;9:00;9:04\nTotal;5:00\n")
    status, out, err = run(f"steady mg1 --arrival-rate 0.1 '--service=~/d.csv:{keywords}' --csv=~/out.csv")
    assert (status, err, Path("out.csv").exists()) == (0, "", True)
    assert "Empirical([1.0, 4.0])" in out


def test_advice_on_a_data_file_can_be_typed_as_it_stands(run):
    Path("d.csv").write_text("id,t\n1,0:01:00\n2,0:02:00\n3,0:03:00\n")
    law, statuses = "d.csv:t", []
    while err := (done := run(f"steady mg1 --arrival-rate 0.001 --service {law}"))[2]:
        law = re.search(r"written (\S+)", err)[1].replace("KEYWORD=VALUE", re.search(r"\w+='\w+'", err)[0])
        statuses.append(done[0])
    assert statuses == [2, 0]  # an error about the unit, then a warning about the last row
    assert "Empirical([60.0, 120.0])" in done[1]


@pytest.mark.parametrize(("compiled", "kernels"), [(True, "compiled"), (False, "NumPy")])
def test_the_version_names_the_kernels(run, monkeypatch, compiled, kernels):
    monkeypatch.setattr("transient.cli.parser.COMPILED", compiled)
    assert run("--version") == (0, f"transient {transient.__version__} ({kernels} kernels)\n", "")
