"""A report claims no spillover that the data do not show, and no misfit that chance explains."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr

import demcmc
import spillover
from spillover import Fit
from spillover.analysis.adequacy.shifts import level_shift
from spillover.analysis.network.presence import SelectionEvidence
from spillover.report import adequacy, evidence, spillovers
from spillover.report.subject import Subject
from spillover.report.words import probability
from spillover.report.writing import compose, page
from tests.spillover.analysis.cases import fit_at
from tests.spillover.analysis.one_link import late_close, parameters, simulated
from tests.spillover.report.results import drawn, run
from tests.support import demcmc as command
from tests.support import real_data

MODEL = {"spillovers": "arch", "constraint": "nonnegative"}
SHORT = {"chains": 8, "warmup": 200, "draws": 100}
CLAIMS = ("strongest link", "flows out of", "net sender", "come from other series", "predicted by", "meteor shower")


def report_on(table, name, **options):
    return compose(run(spillover.make_model("eccc", table, **MODEL, **options), name, **SHORT), draws=100)


def findings(report):
    return [sentence for section in report.sections for sentence in section.findings]


def test_without_links_there_is_no_evidence_and_no_claim():
    report = report_on(simulated("eccc", 1).family.table, "none")
    lead, *rest = findings(report)
    assert "no evidence" in lead
    assert "no evidence" not in " ".join(rest)
    assert not [claim for claim in CLAIMS if claim in page(report)]
    assert re.search(r"would still show a total of roughly \d.*select = true", " ".join(rest))
    assert not any(section.cautions for section in report.sections)


def test_a_link_is_named_and_drawn():
    report = report_on(simulated("eccc", 1, 0.08).family.table, "one")
    text, network = " ".join(findings(report)), report.sections[0].items[0]
    assert "no evidence" not in text
    assert "1 of the model's 6 links: a → b." in text
    assert "runs from a to b" in text
    arrows = [arrow.arrowprops["color"] for arrow in drawn(network.panels[0]).texts[:-3]]
    assert arrows.count(network.legend[0][1]) == 1


@pytest.mark.study
@pytest.mark.parametrize("link", [0.0, 0.08])
def test_under_selection_the_report_gives_probabilities(link):
    table = simulated("eccc", 1, link).family.table
    model = spillover.make_model("eccc", table, **MODEL, asymmetric=True, select=True)
    report = compose(result := run(model, f"selected{link}", chains=16, warmup=600, draws=400))
    lead, *rest = findings(report)
    assert probability(float(spillover.links(result)["probability_any"])) in lead
    assert ("no evidence" in lead) == (not link)
    assert ("runs from a to b" in " ".join(rest)) == bool(link)
    assert "Bad news weighs" not in " ".join(rest)
    assert not re.search(r"\bnan\b", page(report))


def test_selection_needs_a_bayes_factor_above_three_and_a_probability_above_a_half():
    fit = simulated("eccc", 1, days=300)
    family = spillover.make_family("eccc", fit.family.table, select=True)
    absent = np.append(fit.centre, 0.2)
    present = np.where(np.array(family.layout.labels) == "A[a->b]", 0.01, absent)
    for count, supported in ((4, []), (40, [(0, 1)])):
        subject = Subject(Fit.at(family, [present] * count + [absent] * (40 - count)), 0.9, 100)
        assert subject.supported == supported
        assert ("no evidence" in evidence.sections(subject)[0].findings[0]) == (not supported)
    for chance, factor, exists in ((0.6, 2.9, False), (0.4, 10, False), (0.6, 3.1, True)):
        links = xr.Dataset({"probability_any": chance, "bayes_factor_any": factor, "cannot_tell": False})
        assert SelectionEvidence(links.assign(prior_probability_any=0.4)).exists == exists


def with_a_link(table, **options):
    """Draws under `select` that all have a link from a to b."""
    family = spillover.make_family("eccc", table, select=True, **MODEL, **options)
    params = {"mu": [0] * 3, "omega": [0.05] * 3, "A": 0.07 * np.eye(3), "B": [0.85] * 3, "R": np.eye(3)}
    params["A"][1, 0] = 0.3
    return Fit.at(family, [Fit.at(family, params).centre] * 40)


def test_many_series_get_a_heat_map_and_figures_of_the_strongest_links():
    table = spillover.Table(np.random.default_rng(0).standard_normal((300, 8)), tuple("abcdefgh"))
    family = spillover.make_family("eccc", table, select=True, **MODEL)
    params = {"mu": [0] * 8, "omega": [0.5] * 8, "A": 0.02 * np.eye(8), "B": [0.4] * 8, "R": np.eye(8)}
    params["A"][6, 7] = 0.05
    subject = Subject(Fit.at(family, [Fit.at(family, params).centre] * 40), 0.9, 100)
    (heat_map,) = (item for item in evidence.sections(subject)[0].items if item.name == "link-probabilities")
    assert [cell.text for cell in heat_map.cells[6]] == ["g", *"000000–", "100"]
    assert "".join(subject.drawn.values()) == "abcdgh"


def test_selected_links_are_not_believed_where_the_mean_misses_a_lead():
    fit = with_a_link(late_close(1))
    for analysis in (spillover.links, spillover.prior_sensitivity):
        assert "lagged cross-correlation" in analysis(fit).attrs["warnings"][0]
    (lead,) = evidence.sections(Subject(fit, 0.9, 100))[0].findings
    assert "no evidence" in lead and "the misfit of the mean distorts" in lead


def test_a_prior_that_is_sure_of_some_link_hides_none():
    subject = Subject(with_a_link(simulated("eccc", 1, 0.08).family.table, fix={"link_share": 0.7}), 0.9, 100)
    assert subject.supported == [(0, 1)] and "the prior all but settles" in evidence.lead_finding(subject)


def test_a_shared_shift_in_the_variances_draws_a_caution():
    table = simulated("eccc", 1).family.table
    table.values[750:] *= 1.6
    estimate = spillover.optimize(spillover.make_family("eccc", table, **MODEL), starts=2)
    family = spillover.make_family("eccc", table, select=True, **MODEL)
    fit = Fit.at(family, [Fit.at(family, estimate.params).centre] * 40)
    cautions = evidence.sections(Subject(fit, 0.9, 100))[0].cautions
    assert any("shifts within the sample, roughly at row 751" in caution for caution in cautions)


def test_the_test_for_a_shift_keeps_its_size_where_a_link_is_real():
    samples = [simulated("eccc", seed, 0.04) for seed in range(100)]
    rejected = sum(level_shift(fit.family, fit.centre).p_value < 0.01 for fit in samples)
    assert rejected <= 1 + 4 * np.sqrt(100 * 0.01 * 0.99)


def test_a_prior_of_the_users_own_gets_no_figure_that_belongs_to_the_default():
    fit = simulated("eccc", 1)
    family = spillover.make_family("eccc", fit.family.table, priors={"A[c->b]": {"upper": 0.5}})
    (finding,) = spillovers.sections(Subject(Fit.at(family, fit.centre), 0.9, 100))[0].findings
    assert "priors of its own" in finding and "roughly" not in finding


def test_asymmetry_that_the_constraint_imposes_is_no_finding():
    truth = parameters("eccc", 0) | {"G": 0.06 * np.eye(3)}
    fit = fit_at("eccc", truth, series=3, days=300, asymmetric=True, constraint="nonnegative")
    (finding,) = spillovers.sections(Subject(fit, 0.9, 100))[-1].findings
    assert "whatever the data" in finding
    assert "select = true" in finding


def test_only_the_source_of_a_supported_link_is_called_a_sender(monkeypatch):
    """c's link to a is in the draws, as a prior could put it there, but not in the data."""
    fit = simulated("eccc", 1, 0.08)
    theta = np.where(np.array(fit.family.layout.labels) == "A[c->a]", 0.005, fit.centre)
    subject = Subject(Fit.at(fit.family, theta), 0.9, 100)
    assert subject.table["probability_net_sender"].sel(series="c") == 1
    assert "flows out" not in " ".join(spillovers.sections(subject)[0].findings)  # it has no common term
    monkeypatch.setattr(Subject, "tells_transmission", True)
    assert "flows out of a (" in " ".join(spillovers.sections(subject)[0].findings)


def test_a_late_close_is_the_first_caution_and_no_spillover():
    report = report_on(late_close(1), "late")
    text = page(report).replace("&#34;", '"')
    assert text.index("return of a predicts that of b") < text.index('mean = "var"') < text.index("no evidence")
    assert not [claim for claim in CLAIMS if claim in text]


@pytest.mark.study
@pytest.mark.parametrize("nu", [None, 5])
def test_a_true_model_seldom_draws_a_caution(nu):
    """Three tables are each held to 1%, so more than 5 of 60 would be a chance of under 1%."""
    sentences = []
    for seed in range(60):
        truth = simulated("eccc", seed, nu=nu)
        family = spillover.make_family(
            "eccc", truth.family.table, spillovers="none", errors="t" if nu else "normal"
        )
        theta = spillover.optimize(family, starts=2).theta
        section = adequacy.checks_section(Subject(Fit.at(family, np.tile(theta, (200, 1))), 0.9, 400))
        sentences.append([text for text in section.cautions + section.remarks if "resemble" not in text])
    print(f"nu = {nu}: {sum(map(bool, sentences))} of 60 draw one:", *filter(None, sentences))
    assert sum(map(bool, sentences)) <= 5


@pytest.mark.study
def test_new_york_closes_after_tokyo(tmp_path):
    """With a constant mean, New York seems to drive half of Tokyo's variance."""
    files = ", ".join(
        f"{{ name = '{name}', path = '{real_data(f'daily/{name}.csv')}' }}"
        for name in ("nikkei225", "dax", "sp500")
    )
    model = 'name = "eccc"\nspillovers = "arch"\nconstraint = "nonnegative"\nerrors = "t"'
    model += "\nselect = false\nasymmetric = false"
    job = f'[data]\nkind = "prices"\nfiles = [{files}]\n[model]\n{model}\n[sampler]\nchains = 16\nseed = 1'
    (tmp_path / "job.toml").write_text(job)
    for mean, low, high in (("constant", 40, 65), ("var", 1, 10)):
        sets = ["--set", f"model.mean={mean}", "--set", f"output.path={mean}.nc"]
        done, result = command("run", "job.toml", *sets, cwd=tmp_path), tmp_path / f"{mean}.nc"
        assert done.returncode == 0, done.stderr
        share = spillover.spillover_table(result)["share"].sel(
            source="sp500", target="nikkei225", statistic="median"
        )
        assert low < share < high
        warning, text = "return of sp500 predicts that of nikkei225", page(compose(result, draws=100))
        assert (warning in done.stderr) == (warning in text[: text.index('id="findings"')]) == (mean == "constant")


@pytest.mark.study
def test_a_var_mean_removes_the_spillover_of_a_late_close():
    shares = []
    for mean in ("constant", "var"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = spillover.make_model("eccc", late_close(1), mean=mean, **MODEL)
            result = demcmc.sample(model, chains=16, progress=False, seed=1)
        assert any("lagged cross-correlation" in str(one.message) for one in caught) == (mean == "constant")
        shares.append(spillover.spillover_table(result)["share"].sel(source="a", target="b", statistic="median"))
    assert shares[0] > 30
    assert shares[1] < 5
