"""A profile against what `sinfo` prints. `test_slurm.py` follows the advice on a real Slurm."""

import re

import pytest

from demcmc.cluster import partitions, slurm
from demcmc.cluster.site import load_site
from demcmc.errors import InputError

SINFO = """\
normal*|7-00:00:00|1-infinite|140|2|18|36|92000
normal*|7-00:00:00|1-infinite|4|2|18|36|180000
express|2:00:00|1|5|2|18|36|92000
brief|5:00|1-4|5|2|18|36|92000
zen2-128C-496G|infinite|1-infinite|12|2|64|128|496000
threaded|1-00:00:00|1-infinite|1|2|16|64|250000
large|infinite|17-1K|2000|2|64|128|496000
"""


@pytest.fixture
def check(monkeypatch):
    monkeypatch.setattr(slurm, "ask", lambda *_: SINFO)

    def check(name, *overrides):
        site = load_site(name, overrides)
        return partitions.check_fit(site, min(64, site.nodes * site.cores_per_node), partitions.read_partitions())

    return check


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        ([], "site.cores_per_node=36 --set site.nodes=2"),
        (["site.partition=express"], "site.cores_per_node=36 --set site.nodes=1 --set site.time=120m"),
        (["site.partition=brief"], "site.time=5m --set site.save_before=50s"),
        (["site.partition=zen2-128C-496G", "site.memory_per_rank=16G"], "cores_per_node=30 --set site.nodes=3"),
        (['site.sbatch=["--partition=express"]', "site.cores_per_node=8"], "there: --set site.time=120m"),
    ],
)
def test_what_cannot_start_is_refused_and_each_advice_fits(check, overrides, advice):
    with pytest.raises(InputError, match=advice) as refusal:
        check("palma-ng", *overrides)
    for line in str(refusal.value).splitlines()[1:]:
        assert check("palma-ng", *overrides, *re.findall(r"--set (\S+)", line)) == partitions.Fit()


def test_the_palma_profile_fits_both_partitions_that_it_names(check):
    assert check("palma") == partitions.Fit()
    assert check("palma", "site.partition=zen2-128C-496G", "site.cores_per_node=128") == partitions.Fit()


def test_ranks_get_whole_cores_unless_the_profile_counts_threads_or_places_them_itself(check):
    threaded = ["palma-ng", "site.partition=threaded"]
    assert check(*threaded, "site.cores_per_node=32") == partitions.Fit(shares_no_core=True)
    assert check(*threaded, "site.cores_per_node=32", 'site.sbatch=["--hint=multithread"]') == partitions.Fit()
    fit = check(*threaded)
    assert not fit.shares_no_core and "share cores" in fit.warning and "cores_per_node=32" in fit.warning


@pytest.mark.parametrize(
    ("name", "overrides", "warning"),
    [
        ("generic", ["site.cores_per_node=64"], "may be refused"),
        ("palma", ["site.time=8-00:00:00", 'site.sbatch=["--qos=long"]'], "may be refused"),
        ("palma", ["site.partition=routed"], 'no partition "routed"'),
    ],
)
def test_what_the_site_may_yet_route_or_allow_draws_only_a_warning(check, name, overrides, warning):
    assert warning in check(name, *overrides).warning


def test_a_partitions_least_number_of_nodes_binds(check):
    with pytest.raises(InputError, match="from 17 up to 1024 nodes") as refusal:
        check("palma-ng", "site.partition=large")
    assert "site.partition=zen2-128C-496G" in str(refusal.value) and "fits there" not in str(refusal.value)
    with pytest.raises(InputError) as refusal:
        check("palma-ng")
    assert "large" not in str(refusal.value)
    assert check("palma", "site.partition=large", "site.nodes=32", "site.cores_per_node=2") == partitions.Fit()
