"""What import-linter cannot see of the layout, and that the version is the same wherever it stands."""

import ast
import re
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import transient

ROOT = Path(__file__).parents[1]
SOURCES = [path for package in ("inversion", "transient") for path in (ROOT / package).rglob("*.py")]


def test_no_modules_import_each_other_even_in_functions_or_for_typing():
    graph = grimp.build_graph("inversion", "transient", "figures", cache_dir=None)
    order = list(
        TopologicalSorter(
            {m: graph.find_modules_directly_imported_by(m) for m in graph.modules}
        ).static_order()
    )
    assert order.index("inversion.bounded") < order.index("transient.queue")


def test_folders_are_small_and_say_what_they_hold():
    for folder, count in Counter(path.parent for path in SOURCES if not path.stem.startswith("__")).items():
        assert count <= 13, folder
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


def test_no_engine_or_question_names_a_system():
    systems = {
        name
        for name in transient.__all__
        if ".systems." in getattr(getattr(transient, name), "__module__", "")
    }
    assert "MMc" in systems
    for path in (path for path in SOURCES if {"engines", "questions"} & set(path.relative_to(ROOT).parts)):
        assert not systems & set(re.findall(r"\w+", path.read_text(encoding="utf-8"))), path


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == transient.__version__
    assert f"\nversion: {transient.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
