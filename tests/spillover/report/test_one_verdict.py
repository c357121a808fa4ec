"""The page, a printed fit and the commands say the same."""

import json

import numpy as np
import pandas as pd
import pytest

import spillover
from spillover.analysis.caveats import PREDICTION, leads
from spillover.report.words import share_decimals
from spillover.report.writing import compose
from tests.spillover.interactive.samples import LINKED, simulated
from tests.support import demcmc, real_data

pytestmark = pytest.mark.filterwarnings("ignore")
JOB = """[data]\npath = "returns.csv"\n[sampler]\nchains = 8\nrhat = 1.1\ness = 100
[model]\nname = "eccc"\nspillovers = "arch"\nconstraint = "nonnegative"\nselect = false\n"""


def closes_apart(days=2000, seed=1):
    """One stochastic volatility by half days. `late` closes half a day after `early`, and nothing passes."""
    rng, logs = np.random.default_rng(seed), np.zeros(2 * days + 1)
    for t in range(1, len(logs)):
        logs[t] = 0.97 * logs[t - 1] + 0.22 * rng.standard_normal()
    halves = np.exp(logs / 2)[:, None] * (rng.standard_normal((len(logs), 1)) + rng.standard_normal((len(logs), 2)))
    early, late = halves[:-1, 0].reshape(-1, 2), halves[1:, 1].reshape(-1, 2)
    return pd.DataFrame({"early": early.sum(axis=1), "late": late.sum(axis=1)})


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verdict")
    closes_apart().to_csv(folder / "returns.csv", index=False)
    (folder / "job.toml").write_text(JOB)
    done = demcmc("run", "job.toml", "--json", cwd=folder)
    assert done.returncode == 0, done.stderr
    return done, spillover.load(folder / "runs/job.nc", progress=False), compose(folder / "runs/job.nc")


def test_what_qualifies_a_finding_is_everywhere(ran):
    done, fit, page = ran
    assert set(fit.warnings) == {text for section in page.sections for text in section.cautions}
    assert PREDICTION in fit.warnings and any("Returns of late predict" in text for text in fit.warnings)
    others = [demcmc(*words).stderr for words in (["summary", fit.path], ["analyze", fit.path, "spillover-table"])]
    for text in (done.stderr, *others, " ".join(repr(fit).split())):
        assert [text.count(warning) for warning in fit.warnings] == [1] * len(fit.warnings)
    lead = page.sections[0].findings[0]
    assert lead in done.stderr and lead in " ".join(repr(fit).split())


def test_shared_volatility_and_closing_hours_are_not_called_transmission(ran):
    _, fit, page = ran
    findings = " ".join(text for section in page.sections[:2] for text in section.findings)
    assert "helps to predict" in findings and "Net" not in repr(fit)
    for words in ("show volatility spillover", "late → early", "flows out"):
        assert words not in findings
    test = spillover.spillover_test(fit).sel(source="late", target="early")
    assert test["model_link_p_value"] < 0.001 and not test["model_link_supported"]
    assert not leads(spillover.make_family("eccc", simulated(LINKED, 2000))).any()


def test_a_share_and_a_band_have_one_value(ran):
    done, fit, page = ran
    sheets = {item.name: item for section in page.sections for item in section.items}
    shown, value = sheets["spillovers"].cells[0][2].text, fit.spillovers().loc["early", "late"]
    assert shown == f"{value:.{len(shown.partition('.')[2])}f}"
    assert value == fit.spillovers(quantity="share").loc["early", "late"]
    assert next(row.split()[2] for row in repr(fit).splitlines() if row.startswith("early ")) == shown
    ends = fit.summary().loc["nu", ["q5", "q95"]]
    assert ends.to_dict().items() <= json.loads(done.stdout)["parameters"]["nu"].items()
    assert ends.values == pytest.approx(fit.draws()["nu"].quantile([0.05, 0.95]).values, rel=0.01)
    assert {"5%", "95%"} <= set(sheets["estimates"].header)


def test_common_volatility_has_its_own_column_and_closing_hours_decide_no_link():
    fit = spillover.fit(closes_apart(), spillovers="arch", constraint="nonnegative", chains=8, warmup=60, draws=100)
    table, answer = fit.spillovers(), fit.analyze("spillover_table").sel(statistic="mean")
    assert list(table) == ["early", "late", "Common", "From others"]
    assert table.iloc[:2, :3].sum(axis=1).values == pytest.approx(100)
    assert table["Common"].values[:3] == pytest.approx([*answer["common"].values, answer["total_common"].item()])
    assert "probability that the series share volatility" in " ".join(repr(fit).split())
    assert not fit.links(quantity="discovered").any(axis=None)
    sheet = next(item for part in compose(fit.path).sections for item in part.items if item.name == "spillovers")
    assert sheet.header[3] == "Common" and {len(row) for row in sheet.rows} == {5}
    assert float(sheet.cells[0][3].text) == pytest.approx(table["Common"].iloc[0], abs=0.5)


@pytest.mark.parametrize(("chance", "size"), [(1, 0.3), (1, 10), (0.04, 30), (0.002, 5)])
def test_tenths_are_shown_only_where_two_runs_agree_on_them(chance, size):
    rng, table = np.random.default_rng(1), pd.DataFrame()
    table.attrs = {"level": 0.9, "draws": 1000}
    runs = rng.gamma(4, size / 4, (200, 1000)) * (rng.random((200, 1000)) < chance)
    places = share_decimals([runs[0].mean(), *np.quantile(runs[0], [0.5, 0.05, 0.95])], table)
    assert places == (runs.mean(axis=1).std() < 0.07)


@pytest.mark.study
def test_the_test_and_the_bayes_factor_explain_their_conflict():
    returns = pd.read_csv(real_data("returns/lw2021_us_sectors_daily.csv"), index_col=0, parse_dates=True)
    returns = returns.loc["2012":, ["energy", "financial", "technology", "utilities"]]
    fit = spillover.fit(returns, correlation="dcc", asymmetric=False, select=False, chains=16)
    assert "no evidence" in repr(fit) and any("select = true may report" in text for text in fit.warnings)
