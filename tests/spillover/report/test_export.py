import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest

import spillover
from spillover.report import latex, marks, plots, writing
from spillover.report.content import Cell, Figure, Panel, Report, Section, Sheet
from spillover.report.network import draw_network
from spillover.report.words import listed, number
from tests.spillover.report.results import NAMES, drawn, zones_result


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


def test_a_panel_keeps_nothing_of_the_one_before_it():
    x = np.arange(5.0)
    first = Panel("", [marks.line(100 * x, -1e3 * x), marks.band(100 * x, x, 1e3 * x)], "first", from_zero=True)
    second = Panel("", [marks.band(x, x + 7, x + 8), marks.line(x, x + 7.5)])
    after, alone = (plots.inline_panels(Figure("a", "", panels, 2))[-1] for panels in ([first, second], [second]))
    assert after == alone
    assert "12" in re.findall(r">([^<]+)</text>", alone)


def test_a_value_between_gaps_is_a_dot():
    [line] = drawn(Panel("", [marks.line(np.arange(5), [1, 2, np.nan, 3, np.nan])])).lines
    assert line.get_markevery().tolist() == [False, False, False, True, False]


def test_latex_prints_names_as_they_stand():
    sheet = Sheet("a", "5% of x", ["", "$"], [["[a_b]\\input{x}--\n", Cell("−1", "0 to 2", flagged=True)]])
    assert "\\caption{5\\% of x}" in latex.table(sheet)
    bare = latex.table(Sheet("x", "", ["a", "b"], [["c", "−7.03e−5"]]))
    assert r"c & $-7.03 \times 10^{-5}$" in bare and "caption" not in bare
    assert "{[}a\\_b{]}\\textbackslash{}input\\{x\\}-{}-  & \\textbf{$-$1} \\\\" in latex.table(sheet)


def test_matplotlib_draws_names_as_text(tmp_path):
    x = np.arange(3.0)
    panels = [Panel(NAMES[1], [marks.line(x, x), marks.band(x, x, x + 1)], NAMES[1], NAMES[1])]
    figure = Figure("a", "", [*panels, Panel("", [marks.heat_map(x, x, np.eye(3))])], 2, legend=[(NAMES[1], "red")])
    assert plots.inline_panels(figure)[0].count(NAMES[1].replace("&", "&amp;")) == 3
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.save(figure, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text().count(NAMES[1].replace("&", "&amp;")) == 4


def test_an_arrow_has_its_head_at_the_target_and_names_stay_text(tmp_path):
    panel = Panel("", [lambda axes: draw_network(axes, NAMES, {(2, 0): 1.0}, [])])
    axes = drawn(panel)
    arrow, nodes = axes.texts[0], axes.lines[0].get_xydata()
    np.testing.assert_array_equal([arrow.xyann, arrow.xy], nodes[[2, 0]])
    assert "<script" not in plots.inline_panels(Figure("a", "", [panel], 1))[0]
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


def test_letters_that_the_font_lacks_draw_one_notice_and_the_remedy_works(tmp_path):
    figures = [Figure(name, "", [Panel("沪深", [], "ᶁ")], 1) for name in "ab"]
    report = Report("", "", True, [], [Section("", figures)])
    with pytest.warns(UserWarning, match="lacks ᶁ, 沪 and 深, so") as said:
        writing._export(report, None, tmp_path)
    assert len(said) == 1 and len(list(tmp_path.glob("?.pdf"))) == 2
    with matplotlib.rc_context({"font.family": ["DejaVu Sans", "STIXGeneral"]}):
        assert plots.save(figures[0], tmp_path / "a.pdf") == {"沪", "深"}
