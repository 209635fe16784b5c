"""The README and the manual: their examples run and print what they show, and their links lead somewhere.

The blocks of a page run in order, in one namespace and an empty folder:

* `pycon` is a doctest.
* `python` is executed, as a script of its own if it has a main guard. A `text` block right after it is its output.
* `console` holds `$ transient ...` lines, each followed by its output.
"""

import doctest
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from transient.cli import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


class Block(NamedTuple):
    language: str
    source: str
    line: int
    output: str | None


def read(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    text = read(page)
    for match in FENCE.finditer(text):
        after = FENCE.match(text, match.end() + 2)
        output = after[3] if after and after[2] == "text" else None
        yield Block(match[2], textwrap.dedent(match[3]), text.count("\n", 0, match.start(3)), output)


def run_pycon(page, block, namespace, capsys):
    test = doctest.DocTestParser().get_doctest(block.source, {}, name(page), str(page), block.line)
    test.globs, report = namespace, []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    assert result.attempted, f"{name(page)}:{block.line} has no prompt"
    assert not result.failed, "".join(report)


def run_python(page, block, namespace, capsys):
    if '__name__ == "__main__"' in block.source:
        Path("script.py").write_text(block.source, encoding="utf-8")
        printed = subprocess.check_output([sys.executable, "script.py"], text=True, timeout=300)
    else:
        exec(compile("\n" * block.line + block.source, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
    assert block.output in (None, printed), f"{name(page)}:{block.line} prints\n{printed}"


def run_console(page, block, namespace, capsys):
    if page.name == "command-line.md":  # the command's own tests run these
        return
    for example in re.split(r"^\$ ", block.source.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, shown = example.split("\n", 1)
        program, *arguments = shlex.split(line)
        assert program == "transient", f"{name(page)}: put other commands in an sh block"
        status = main(arguments)
        printed = "".join(capsys.readouterr())
        assert (status != 0) == ("error:" in shown), printed
        # The last digits printed, and the errors, depend on the machine's rounding.
        assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
        got, expected = ([float(x) for x in NUMBER.findall(text)] for text in (printed, shown))
        assert got == pytest.approx(expected, abs=1e-6)


RUNNERS = {"pycon": run_pycon, "python": run_python, "console": run_console}


def run(page, capsys):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        if block.language in RUNNERS:
            RUNNERS[block.language](page, block, namespace, capsys)
        else:
            example = re.search(
                r"^(>>> |(\$ )?transient |from \S+ import |import )", block.source, re.MULTILINE
            )
            assert not example, f"{name(page)}:{block.line} is an example in a block that is not run"


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in read(page)], ids=name)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(page, capsys)


@pytest.mark.parametrize(
    "text",
    [
        "```pycon\n>>> 1 + 1\n3\n```",
        "```python\nprint(1 + 1)\n```\n\n```text\n3\n```",
        "```console\n$ transient steady mm1 --arrival-rate 1 --service-rate 2\n3\n```",
        "```text\nimport transient\n```",
    ],
    ids=["pycon", "python", "console", "hidden"],
)
def test_a_wrong_example_fails(text, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(globals(), "ROOT", tmp_path)
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        run(page, capsys)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    """The relative links and images of a page, as (file, anchor)."""
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", read(page)))
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_images_resolve(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)


@pytest.mark.parametrize("contents", [ROOT / "README.md", DOCS / "index.md"], ids=name)
def test_every_page_is_in_the_tables_of_contents(contents):
    listed = {path for path, _ in links(contents)}
    assert [name(page) for page in PAGES[1:] if page.resolve() not in listed and page != contents] == []


def test_every_page_is_in_the_sites_navigation():
    listed = re.findall(r"([\w/-]+\.md)$", read(ROOT / "mkdocs.yml"), re.MULTILINE)
    assert sorted(DOCS / path for path in listed) == PAGES[1:]
