"""The answers for more series than a table has room for, and the network as a graph."""

import base64
import hashlib
import re

import networkx as nx
import numpy as np
import pytest

import spillover
from demcmc.errors import InputError
from demcmc.storage.result import Result
from spillover.analysis.network import presence
from spillover.analysis.network.unlinked import crossing_entries
from spillover.report.writing import compose, page
from tests.spillover.report.results import NAMES, WIDE_LINKS, drawn, wide_result, zones_result
from tests.spillover.report.test_page import Page, item
from tests.support import demcmc


@pytest.fixture(scope="module")
def fit():
    return spillover.open_fit(wide_result())


@pytest.fixture(scope="module")
def report():
    return compose(wide_result(), draws=100)


def named(fit):
    return {(fit.series[j], fit.series[i]) for j, i in WIDE_LINKS}


def test_the_page_ranks_and_maps_the_series_and_lists_no_more_than_it_can(fit, report):
    assert [row[0] for row in item(report, "senders").rows[:2]] == [NAMES[1], NAMES[2]]
    assert {row[0] for row in item(report, "receivers").rows[:4]} == {target for _, target in named(fit)}
    assert {(a.source.name, a.target.name) for a in item(report, "network").arrows if a.is_supported} == named(fit)
    tables = [each for section in report.sections for each in section.items if hasattr(each, "rows")]
    assert max(len(each.header) for each in tables) < 12
    assert max(len(each.rows) for each in tables if each.name != "estimates") <= 20


def test_the_heat_map_has_each_link_in_its_targets_row_and_keeps_groups_together(fit, report):
    axes = drawn(item(report, "share-map").panels[0])
    rows = {text.get_text(): text.get_position()[1] for text in axes.texts if not text.get_rotation()}
    order = [
        next(name for name in fit.series if name.startswith(label.rstrip("…")) and (name == label or "…" in label))
        for label in rows
    ]
    is_first = [name in fit.series[:6] for name in order]
    assert is_first == sorted(is_first, reverse=True) and order[-1] == "s23" and {"s9", "s17"} < set(order)
    assert abs(order.index(NAMES[0]) - order.index(NAMES[1])) == 1
    shares = spillover.spillover_table(fit)["share"].sel(source=order, target=order, statistic="mean").values
    least = float(item(report, "share-map").legend[0][0].split()[1].rstrip("%"))
    for (j, i), share in np.ndenumerate(shares * (1 - np.eye(len(order)))):
        assert any(patch.get_path().contains_point((j + 0.5, i + 0.5)) for patch in axes.patches) == (
            share >= least
        )


def test_only_the_pages_own_script_may_run_and_names_stay_text(report):
    (script,), parsed = re.findall("(?s)<script>(.*?)</script>", html := page(report)), Page(html)
    assert f"script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'" in html
    assert all(name in parsed.text and ("data-name", name) in parsed.attributes for name in NAMES)
    assert not parsed.tags & {"b", "link", "img"} and "x" not in parsed.ids


def test_a_printed_fit_stays_short():
    lines = repr(spillover.load(wide_result())).splitlines()
    assert len(lines) < 60 and any(line.startswith(f"{NAMES[2]} → s23") for line in lines)


def test_graphml_holds_the_links_and_the_tables_figures(fit, tmp_path):
    assert demcmc("export", wide_result(), "--out", tmp_path / "a.graphml", "--horizon", "5").returncode == 0
    graph, table = nx.read_graphml(tmp_path / "a.graphml"), spillover.spillover_table(fit, horizon=5)
    assert list(graph) == list(fit.series) and graph.nodes["s5"]["group"] == NAMES[0]
    assert {(j, i) for j, i, is_supported in graph.edges.data("supported") if is_supported} == named(fit)
    assert min(chance for *_, chance in graph.edges.data("probability")) >= 0.1
    assert graph[NAMES[2]]["s23"]["weight"] == table["share"].sel(source=NAMES[2], target="s23", statistic="mean")
    assert graph.nodes["s9"]["from_others"] == table["from_others"].sel(series="s9", statistic="mean")
    result = spillover.load(wide_result())
    assert nx.read_graphml(result.to_graphml(tmp_path / "b.graphml", least_probability=0)).size() == 24 * 23
    with pytest.raises(InputError, match=r"ends in \.graphml"):
        result.to_graphml(wide_result())


def test_without_select_a_graph_has_each_link_of_the_model_with_its_p_value():
    graph, family = spillover.network(zones_result()), spillover.open_fit(zones_result()).family
    assert set(graph.edges) == {(NAMES[j], NAMES[i]) for j, i in crossing_entries(family)}
    assert all(0 <= p <= 1 for *_, p in graph.edges.data("p_value"))


def test_links_take_more_draws_than_fit_in_memory_as_whole_thetas(fit, monkeypatch):
    monkeypatch.setattr(Result, "most_draws", 10)
    thinned = spillover.open_fit(wide_result())
    found, whole = spillover.links(thinned), spillover.links(fit)
    assert len(thinned.pooled) == 10 and found.attrs["draws"] == 120
    assert found[["probability", "bayes_factor"]].equals(whole[["probability", "bayes_factor"]])


def test_groups_sum_the_shares_of_their_senders(fit):
    table = spillover.spillover_table(fit).sel(statistic="mean")
    expected = table["share"].isel(source=slice(6), target=slice(6, 23)).sum("source").mean()
    assert table["group_share"].sel(source_group=NAMES[0], target_group="rest") == pytest.approx(float(expected))
    assert table["total_internal"] + table["total_external"] == pytest.approx(float(table["total"]))


@pytest.mark.parametrize("name", ["impulse_responses", "half_lives", "outlasting", "arch_weights"])
def test_some_series_give_their_part_of_the_whole_answer(fit, name):
    analysis, some = getattr(spillover, name), ["s9", NAMES[1], "s4"]
    part, whole = analysis(fit, series=some, draws=20), analysis(fit, draws=20).sel(source=some, target=some)
    for quantity in whole:
        np.testing.assert_allclose(part[quantity], whole[quantity], rtol=1e-7, atol=1e-12)


def test_what_could_not_finish_is_refused_and_says_what_can(fit):
    for analysis, instead in ((spillover.spillover_test, "`links`"), (spillover.evidence, "`compare`")):
        with pytest.raises(InputError, match=instead):
            analysis(fit)


@pytest.mark.parametrize("has_links", [True, False])
def test_where_the_prior_settles_that_some_link_exists_single_links_decide(fit, has_links):
    links = spillover.links(fit).assign(prior_probability_any=0.999, bayes_factor_any=0.1)
    assert presence.SelectionEvidence(links.assign(discovered=links["discovered"] & has_links)).exists == has_links
