"""What a release stored opens whole, and what is stored now names public paths only."""

import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest

import inversion
import transient
from tests.stored import samples
from transient.cli import main

FOLDER = Path(__file__).with_name("version1")
PICKLES = pickle.loads((FOLDER / "objects.pickle").read_bytes())
FACTS = json.loads((FOLDER / "facts.json").read_text())


def assert_holds(found, expected, tol=2e-9):
    """`found` has all that `expected` has. It may have further keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, tol)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, tol)
    else:
        assert found == (pytest.approx(expected, abs=tol) if isinstance(expected, float) else expected)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.partition(".")[0] in ("transient", "inversion"):
            assert name in {"transient": transient, "inversion": inversion}[module].__all__
        return super().find_class(module, name)


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_of_format_1_loads_whole_and_can_be_stored_again(name):
    if b"_make_mpf" in PICKLES[name]:
        pytest.importorskip("mpmath", "1.4", reason="its numbers were written by mpmath 1.4")
    again = PublicOnly(io.BytesIO(pickle.dumps(pickle.loads(PICKLES[name])))).load()
    for thing in (pickle.loads(PICKLES[name]), again):
        assert_holds(samples.facts(thing), FACTS[name])


def test_the_pickles_of_format_2_load_whole():
    folder = FOLDER.with_name("version2")
    facts = json.loads((folder / "facts.json").read_text())
    for name, data in pickle.loads((folder / "objects.pickle").read_bytes()).items():
        if b"_make_mpf" not in data or mpmath.__version__ >= "1.4":
            assert_holds(samples.facts(PublicOnly(io.BytesIO(data)).load()), facts[name])


def test_the_newer_kinds_name_public_paths_only_and_load_whole():
    for thing in samples.build_since_format_2().values():
        loaded = PublicOnly(io.BytesIO(pickle.dumps(thing))).load()
        assert_holds(samples.facts(loaded), samples.facts(thing), 1e-12)


def test_new_pickles_name_public_paths_only_and_load_whole():
    for name, thing in samples.build().items():
        data = pickle.dumps(thing)
        loaded = PublicOnly(io.BytesIO(data)).load()
        assert_holds(samples.facts(loaded), samples.facts(thing), 1e-12)
        if isinstance(thing, transient.Queue | transient.laws.Law | transient.Schedule):
            assert loaded == thing == pickle.loads(PICKLES[name])


@pytest.mark.parametrize("name", ["solution, MarkovQueue", "law, shifted lognormal", "inversion"])
def test_a_pickle_of_format_1_needs_no_import_first(name):
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    printed = subprocess.run(
        [sys.executable, "-c", script], input=PICKLES[name], capture_output=True, check=True
    )
    assert printed.stdout.decode().strip() == FACTS[name]["type"]


def test_a_later_format_is_refused():
    restore, (kind, version, state) = transient.laws.Exponential(1).__reduce__()
    with pytest.raises(ValueError, match="upgrade"):
        restore(kind, version + 1, state)


class Mine(transient.MM1):
    pass


def test_a_users_subclass_stays_itself():
    assert type(pickle.loads(pickle.dumps(Mine(arrival_rate=1, service_rate=2)))) is Mine


@pytest.mark.parametrize("command", samples.COMMANDS)
def test_the_command_writes_the_csv_and_json_of_format_1(command, tmp_path):
    files = ["--quiet", "--csv", str(tmp_path / "out.csv"), "--json", str(tmp_path / "out.json")]
    assert main([*samples.COMMANDS[command].split(), *files]) == 0
    assert_holds(
        *(json.loads(path.read_text()) for path in (tmp_path / "out.json", FOLDER / f"{command}.json"))
    )
    assert_same_table(tmp_path / "out.csv", FOLDER / f"{command}.csv")


def test_a_solution_writes_the_csv_of_format_1(tmp_path):
    pickle.loads(PICKLES["solution, startup"]).to_csv(tmp_path / "out.csv")
    assert_same_table(tmp_path / "out.csv", FOLDER / "solution.csv")


def assert_same_table(*paths):
    new, old = (np.genfromtxt(path, delimiter=",", names=True, dtype=None) for path in paths)
    assert new.dtype.names == old.dtype.names
    np.testing.assert_allclose(np.array(new.tolist(), float), np.array(old.tolist(), float), atol=2e-9)
