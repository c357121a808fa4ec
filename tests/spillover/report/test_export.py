import shutil
import subprocess

import matplotlib
import numpy as np
import pytest

import spillover
from spillover.report import latex, plots, svg
from spillover.report.content import Band, Cell, Cells, Figure, Line, Panel, Points, Rule, Sheet
from spillover.report.network import Arrow, network_panel
from spillover.report.words import listed, number
from tests.spillover.report.results import NAMES, zones_result


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.012345, "0.0123"),
        (-4.567e-8, "−4.57e−8"),
        (12345.6, "12,346"),
        (9.996, "10.0"),
        (np.inf, "∞"),
        (np.nan, "–"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


def test_lists():
    assert [listed("abcdefg"[:n]) for n in (1, 3, 7)] == ["a", "a, b and c", "a, b, c, d and 3 more"]


def test_every_axis_has_two_ticks_or_more_with_labels_that_tell_their_values():
    rng = np.random.default_rng(1)
    for _ in range(500):
        width = 10 ** rng.uniform(-10, 8)
        low = width * rng.standard_normal() * 10 ** rng.uniform(-1, 5)
        ticks = svg.ticks(low, low + width, int(rng.integers(3, 9)))
        assert 2 <= len(ticks) <= 8
        assert [float(label.replace("−", "-")) for label in ticks.values()] == pytest.approx(
            list(ticks), abs=1e-6 * width
        )


def test_latex_prints_names_as_they_stand():
    sheet = Sheet("a", "5% of x", ["", "$"], [["[a_b]\\input{x}--\n", Cell("−1", "0 to 2", flagged=True)]])
    assert "\\caption{5\\% of x}" in latex.table(sheet)
    bare = latex.table(Sheet("x", "", ["a", "b"], [["c", "−7.03e−5"]]))
    assert r"c & $-7.03 \times 10^{-5}$" in bare and "caption" not in bare
    assert "{[}a\\_b{]}\\textbackslash{}input\\{x\\}-{}-  & \\textbf{$-$1} \\\\" in latex.table(sheet)


def test_matplotlib_draws_names_as_text(tmp_path):
    x = np.arange(3.0)
    panels = [Panel(NAMES[1], [Line(x, x), Band(x, x, x + 1), Points(x, x), Rule(1)], NAMES[1], NAMES[1])]
    figure = Figure("a", "", [*panels, Panel("", [Cells(x, x, np.eye(3))])], 2, legend=[(NAMES[1], "red")])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.save(figure, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text().count(NAMES[1].replace("&", "&amp;")) == 4


def test_an_arrow_has_its_head_at_the_target_and_names_stay_text(tmp_path):
    panel = network_panel("", NAMES, [Arrow(2, 0, 1.0, "red")])
    arrow, *nodes = (mark.x + 1j * mark.y for mark in panel.marks[:4])
    tip, tail = arrow[len(arrow) // 2], arrow[0]
    assert [np.argmin([abs(node.mean() - end) for node in nodes]) for end in (tail, tip)] == [2, 0]
    assert "<script" not in svg.draw(panel, 1, 0.4)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.save(Figure("a", "", [panel], 1), tmp_path / "a.svg")
    assert NAMES[1].replace("&", "&amp;") in (tmp_path / "a.svg").read_text()


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_table_and_figure_goes_into_a_latex_document(tmp_path):
    spillover.write_report(zones_result(), tmp_path / "a.html", latex=tmp_path, pdf=tmp_path)
    tables, figures = sorted(tmp_path.glob("*.tex")), sorted(tmp_path.glob("*.pdf"))
    assert {"links", "spillovers", "priors", "likelihood", "estimates"} <= {path.stem for path in tables}
    assert len(figures) == 6
    body = [f"\\input{{{path.name}}}" for path in tables] + [
        f"\\includegraphics{{{path.name}}}\n" for path in figures
    ]
    preamble = ["\\documentclass{article}", "\\usepackage{booktabs,graphicx}", "\\begin{document}"]
    (tmp_path / "paper.tex").write_text("\n".join([*preamble, *body, "\\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, timeout=300
    )
    assert done.returncode == 0, done.stdout[-2000:]
