import json
import shlex

import pytest

from transient.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a line in an empty folder, for its status, its output and its complaints."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def record(run):
    """The JSON of a line that succeeds."""

    def record(line):
        status, out, err = run(f"{line} --json -")
        assert status == 0, err
        return json.loads(out)

    return record


@pytest.fixture
def refusal(run):
    """The one line with which a line is refused."""

    def refusal(line):
        status, out, err = run(line)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err

    return refusal
