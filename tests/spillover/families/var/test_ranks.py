import pytest

import spillover
from tests.spillover.families.var.designs import DESIGNS


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
@pytest.mark.parametrize("keys", [{"chains": 4, "draws": 20}, {"window": 150, "step": 25, "keep": 80}])
def test_two_cores_give_the_draws_of_one(keys):
    y = DESIGNS["a hub"].sample(200, 0)
    one, two = (spillover.fit(y, "var", cores=cores, progress=False, **keys) for cores in (1, 2))
    assert one.summary().equals(two.summary())


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_ranks_beyond_the_chosen_chains_stand_by():
    y = DESIGNS["equal correlations"].sample(200, 0)
    one, nine = (spillover.fit(y, "var", cores=cores, draws=10, progress=False) for cores in (1, 9))
    assert one.job["sampler"]["chains"] == 8 and one.draws().equals(nine.draws())
