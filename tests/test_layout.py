"""Imports run one way, as the page on architecture says, and the version is the same wherever it stands."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import transient

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("inversion", "transient", "figures")
    for path in (ROOT / package).rglob("*.py")
}


def imports(module, walk=ast.walk):
    """The modules that `module` imports, anywhere or in the statements that `walk` finds."""
    for node in walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


@pytest.mark.parametrize(
    ("lower", "higher"),
    [
        ("inversion", "transient|figures"),
        ("transient", "figures"),
        ("transient.laws", r"transient\._(queue|models|questions|rules|solve|curves)"),
        ("transient._models", r"transient\._(questions|schedule|inventory|cli)"),
        (
            "transient._(rules|chain|forward|simulation)",
            r"inversion|transient\._(models|series|roots|curves)",
        ),
    ],
)
def test_no_layer_imports_a_higher_one(lower, higher):
    found = {(module, name) for module in MODULES if re.match(lower, module) for name in imports(module)}
    assert found
    assert {pair for pair in found if re.match(higher, pair[1])} == set()


def test_modules_load_without_a_cycle():
    graph = {module: set(imports(module, ast.iter_child_nodes)) & MODULES.keys() for module in MODULES}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("inversion._bounded") < order.index("transient._queue")


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == transient.__version__
    assert f"\nversion: {transient.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
