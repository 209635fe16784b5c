"""Any label can be drawn, and the text of a file of several pages stays readable."""

import io
import re
import zlib

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from tests.transient.plots.test_plots import names
from transient import MarkovQueue
from transient.plots import legend, panels
from transient.plots.text import shown

AWKWARD = r"_cost $5, 10% over $4 in C:\new"
QUEUE = MarkovQueue(phases=[AWKWARD, r"$\alpha$"], moves=lambda n, p: [(0, AWKWARD, 1)], repeats_from=1)


def read(text):
    """What matplotlib shows of text that is not mathematics."""
    return text.replace(r"\$", "$")


@given(st.text(r"$\_^{}% a", max_size=8))
def test_a_label_is_mathematics_or_as_typed_and_can_be_joined_to_mathematics(label):
    text = shown(label)
    assert text == label or (not is_math_text(text) and read(text) == label)
    assert shown(text) == text
    assert MathTextParser("path").parse(f"$p_0$, {text}").width > 0


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"$\rho$ = 1", r"$\rho$ = 1"),
        ("5$", r"5\$"),
        (r"$\nope$", r"\$\nope\$"),
        ("$a\n$b$", "\\$a\n$b$"),
        (0, "0"),
    ],
)
def test_each_line_is_judged_alone(label, expected):
    assert shown(label) == expected


@pytest.mark.parametrize(
    "draw",
    [
        lambda: QUEUE.solve([1, 2]).plot(levels=0, label=AWKWARD),
        lambda: QUEUE.solve([1, 2]).plot(phases=AWKWARD),
        lambda: QUEUE.solve(1).plot(label=AWKWARD),
        lambda: QUEUE.solve([1, 2]).plot_mean(label=AWKWARD),
        lambda: QUEUE.steady_state().plot(label=AWKWARD),
        lambda: QUEUE.first_passage([1, 2], 0, 1).plot(label=AWKWARD),
    ],
    ids=["levels", "phases", "distribution", "mean", "steady", "curve"],
)
def test_every_plot_shows_an_awkward_name_as_typed(draw):
    assert read(names(draw())[0]).endswith(AWKWARD)


def test_titles_and_curves_of_ones_own():
    left, right = panels(1, 2)
    solution = QUEUE.solve([1, 2])
    solution.plot_heatmap(right, phase=AWKWARD)
    solution.plot(left, phases=QUEUE.phases, steady=False)
    left.plot([1, 2], [0, 1], label=AWKWARD[1:])
    left.plot([1, 2], [1, 0], label="_hidden")
    left.set_title(AWKWARD)
    legend(left, title=AWKWARD)
    left.figure.draw_without_rendering()
    assert list(map(read, names(left))) == [AWKWARD, r"$\alpha$", AWKWARD[1:]]
    assert left.lines[0].get_color() != left.lines[1].get_color()
    assert read(left.get_title()) == read(left.get_legend().get_title().get_text()) == AWKWARD
    assert read(left.figure.axes[2].get_ylabel()) == f"$p_n(t)$, {AWKWARD}"


@pytest.mark.parametrize("ours_first", [True, False])
def test_the_pages_of_one_file_agree_with_its_fonts(ours_first):
    figures = [panels().figure, plt.figure()]
    before, file = dict(matplotlib.rcParams), io.BytesIO()
    with PdfPages(file) as pages:
        for figure in figures if ours_first else figures[::-1]:
            figure.clear()
            figure.text(0.5, 0.5, "I")
            figure.savefig(pages, format="pdf")
            pages.savefig(figure)
            assert dict(matplotlib.rcParams) == before
    assert dict(matplotlib.rcParams) == before
    data = file.getvalue()
    assert (b"/FontFile2" in data, b"/Type3" in data) == (ours_first, not ours_first)
    streams = b"".join(map(zlib.decompress, re.findall(rb"stream\n(x\x9c.*?)\nendstream", data, re.DOTALL)))
    # TrueType takes two bytes for a letter, and Type 3 takes one.
    assert re.findall(rb"\((\x00?I)\) \] TJ", streams) == [b"\x00I" if ours_first else b"I"] * 4
