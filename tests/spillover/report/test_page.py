import re
import shutil
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover import Fit
from spillover.report import adequacy, evidence, specification, spillovers
from spillover.report.content import Report
from spillover.report.subject import Subject
from spillover.report.writing import compose, page
from tests.spillover.analysis.cases import CASES, case, fit_at
from tests.spillover.report.results import NAMES, drawn, own_result, zones_result


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    @property
    def ids(self):
        return {value for name, value in self.attributes if name == "id"}


def item(report, name):
    return next(item for section in report.sections for item in section.items if item.name == name)


@pytest.fixture(scope="module")
def zones():
    return compose(zones_result(), draws=100)


def test_the_page_stands_alone_and_names_stay_text(zones):
    parsed = Page(page(zones))
    assert all(name in parsed.text for name in NAMES)
    assert not parsed.tags & {"script", "b", "link", "img"}
    assert all(value.startswith("#") for name, value in parsed.attributes if name in ("href", "src"))
    assert not any("nan" in value or "inf" in value for name, value in parsed.attributes if name == "d")
    assert parsed.ids >= {"spillovers", "responses", "volatilities", "posteriors", "traces", "ridge"}
    assert parsed.ids >= {"network", "links", "equations", "priors", "likelihood"}


def test_an_unconverged_run_says_so_before_any_finding(zones):
    text = Page(page(zones)).text
    assert not zones.converged
    assert text.index("has not converged") < text.index("Lagrange multiplier") < text.index("Who sends to whom")


def test_the_matrix_runs_from_columns_to_rows(zones):
    share = spillover.spillover_table(zones_result())["share"].sel(source=NAMES[0], target=NAMES[1])
    sheet = item(zones, "spillovers")
    assert (sheet.header[1], sheet.rows[1][0]) == (f"From {NAMES[0]}", NAMES[1])
    assert float(sheet.rows[1][1].text) == round(float(share.sel(statistic="mean")))


def test_simulated_data_show_their_true_values(zones):
    assert item(zones, "estimates").header[1] == "True"
    assert drawn(item(zones, "posteriors").panels[0]).lines[0].get_xdata() == [0.2, 0.2]


def test_a_users_own_model_has_a_verdict_and_findings():
    report = compose(own_result())
    assert report.converged
    median = float(report.sections[0].findings[0].removeprefix("mu has a median of ").partition(",")[0])
    assert median == pytest.approx(3, abs=0.15)
    assert [section.title for section in report.sections] == ["Posteriors", "Traces", "The run"]


def test_a_running_job_says_so(tmp_path):
    with h5py.File(shutil.copy(own_result(), tmp_path / "a.nc"), "r+") as file:
        file.attrs["status"] = "running"
    assert "still running" in spillover.write_report(tmp_path / "a.nc").read_text(encoding="utf-8")


def test_a_job_in_warm_up_and_one_with_two_draws_have_a_page():
    assert "no draws yet" in page(compose(own_result("early", max_time=1e-3)))
    assert "has not converged" in page(compose(own_result("short", warmup=20, draws=2)))


@pytest.mark.parametrize(
    ("fit", "finding", "shown"),
    [
        (lambda: case("adc", days=3000), "runs from a to b", {"asymmetry", "news-impact"}),
        (lambda: case("egarch", days=300), "Bad news weighs clearly more than good news in a → a", {"asymmetry"}),
        (lambda: case("zones", days=3000), "mostly home-made", {"heat-wave", "network"}),
        (lambda: case("factor", days=1500), "links of a BEKK", {"spillovers"}),
        (lambda: case("ccc", days=300), "no spillovers to measure", {"half-lives"}),
        (
            lambda: fit_at("eccc", {"omega": [1], "A": [[0.1]], "B": [[0.4]]}, 1, 300),
            "half-life of 1.0 days",
            {"residuals"},
        ),
    ],
)
def test_each_kind_of_model_has_its_findings(fit, finding, shown):
    fit = fit()
    subject = Subject(Fit.at(fit.family, np.tile(fit.theta, (1, 3, 1))), 0.9, 100)
    sections = [*evidence.sections(subject), *spillovers.sections(subject), specification.section(subject)]
    sections += [adequacy.fitted_section(subject), adequacy.checks_section(subject)]
    parsed = Page(page(Report("", "", True, "", sections)))
    assert finding in parsed.text
    assert parsed.ids >= shown


@pytest.mark.parametrize(
    ("source", "fitted", "warned"), [("bekk-t", "bekk", True), ("bekk-t", "bekk-t", False), ("bekk", "bekk", False)]
)
def test_normal_errors_on_heavy_tails_draw_a_caution(source, fitted, warned):
    table = case(source, days=2000, **{"nu": 5} if source == "bekk-t" else {}).family.table
    fit = case(fitted)
    section = adequacy.checks_section(Subject(Fit(fit.family.with_table(table), fit.theta), 0.9, 100))
    assert any("too narrow" in caution for caution in section.cautions) == warned


@pytest.mark.parametrize("key", CASES)
def test_the_equations_name_every_parameter(key):
    family = case(key).family
    words = set(re.findall(r"\w+", " ".join(family.formulas().values())))
    assert set(family.layout.fields) - words <= {"copula_par"}


def test_the_equation_has_the_lags_of_the_model():
    assert case("gjr").family.formulas()["Variance"] == (
        "h(t) = omega + A e(t−1)² + A2 e(t−2)² + G min(e(t−1), 0)² + B h(t−1) + B2 h(t−2)"
    )


def test_the_priors_and_the_log_likelihood_are_those_of_the_fit():
    fit, prior = case("ccc", days=300), {"A[a->a]": {"dist": "beta", "a": 2, "b": 9}}
    options = {"mean": "zero", "spillovers": "none", "priors": prior, "fix": {"R": 0.5}}
    family = spillover.make_family("eccc", fit.family.table, **options)
    _, priors, likelihood = specification.section(Subject(Fit(family, fit.theta), 0.9, 100)).items
    laws = {row[0]: row[1] for row in priors.rows}
    assert (laws["A[a->a]"], laws["A[b->b]"], laws["R"]) == ("beta(2, 9)", "uniform", "fixed at 0.5")
    residuals, covariances = family.filter(fit.centre)
    expected = sum(stats.multivariate_normal.logpdf(e, cov=h) for e, h in zip(residuals, covariances, strict=True))
    assert likelihood.rows[0][1] == f"−{-expected:,.2f}"


def test_one_level_holds_throughout():
    report = compose(own_result(), level=0.5)
    header, mu = item(report, "estimates").header, item(report, "estimates").rows[0]
    assert [float(mu[header.index(end)]) for end in ("25%", "75%")] == pytest.approx([2.326, 3.674], abs=0.15)
    assert set(re.findall(r"(\d+)% (?:band|prob|interval)", page(report))) == {"50"}


def test_bad_requests_are_refused(tmp_path):
    (tmp_path / "file").touch()
    for options, message in [
        ({"out": own_result()}, "ends in .html"),
        ({"out": tmp_path / "file" / "a.html"}, "Cannot write"),
        ({"level": 95}, "between 0 and 1"),
        ({"draws": 3}, "at least 100"),
    ]:
        with pytest.raises(InputError, match=message):
            spillover.write_report(own_result(), **options)
