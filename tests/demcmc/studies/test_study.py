"""Studies in one process: their draws, their file, and running one again."""

import json
import signal

import arviz as az
import numpy as np
import pytest
from scipy import stats

import demcmc
from demcmc.job import load_job
from demcmc.settings import StudySettings
from demcmc.storage import study_store
from demcmc.storage.study_file import StudyFile
from demcmc.studies import findings, fitting
from demcmc.studies.plan import Plan, Task, request_for
from demcmc.studies.running import crew_of, waves
from demcmc.studies.samples import samples, starts_warm
from tests.demcmc.studies.cases import QUICK, Series, assert_same, contents, drifting, normal_model, pointwise
from tests.support import demcmc as command

pytestmark = pytest.mark.filterwarnings("error::demcmc.ConvergenceWarning")
WINDOWS = {"window": 100, "step": 2}
DATES = np.datetime_as_string(np.arange("2003-12-30", "2005-01-03", dtype="M8[D]")).tolist()


@pytest.fixture(scope="module")
def rolled(tmp_path_factory):
    """Eight windows, of which all but the first start warm."""
    return Series(drifting(115)).study(tmp_path_factory.mktemp("rolled") / "study.nc", **WINDOWS)


def rows_of(days, **settings):
    return [(*labels.values(), rows.start, rows.stop) for labels, rows in samples(StudySettings(**settings), days)]


def test_windows_and_periods_have_the_right_rows():
    numbers = list(range(1, 11))
    assert rows_of(numbers, window=4, step=3) == [(4, 0, 4), (7, 3, 7), (10, 6, 10)]
    assert rows_of(numbers, window=5, step=3, expanding=True) == [(5, 0, 5), (8, 0, 8)]
    assert rows_of(numbers, periods={"a": [2, 5], "b": [6, 99]}) == [("a", 1, 5), ("b", 5, 10)]
    periods = {"year": [2004, 2004], "month": ["2004-02", "2004-02"], "days": ["2003-12-31", "2004-01-01"]}
    assert rows_of(DATES, periods=periods) == [("year", 2, 368), ("month", 33, 62), ("days", 1, 3)]


def test_a_window_starts_warm_only_if_it_shares_most_rows_with_the_one_before():
    def cold(**settings):
        return [n for n in range(21) if not starts_warm(StudySettings(**settings), n)]

    assert cold(window=1000, step=5) == [0, 10, 20]
    assert cold(window=1000, step=100) == cold(window=1000, warm_start=False) == list(range(21))
    assert cold(window=1000, step=100, expanding=True) == [*range(11), 20]


def test_each_window_has_the_posterior_of_its_own_rows(rolled):
    assert (rolled.status, rolled.coords) == ("converged", {"window": list(range(100, 115, 2))})
    for entry in rolled.entries:
        y = drifting(115)[entry.rows]
        exact = stats.t(99, y.mean(), y.std(ddof=1) / 10), stats.invgamma(99 / 2, scale=50 * y.var())
        for found, truth, kept in zip(rolled.diagnoses(entry).values(), exact, rolled.draws(entry).T, strict=True):
            assert abs(found.mean - truth.mean()) < 4 * truth.std() / np.sqrt(found.ess_bulk)
            assert abs(kept.std() / truth.std() - 1) < 4 / np.sqrt(min(found.ess_tail, kept.size))


def test_a_warm_start_needs_fewer_calls(rolled):
    cold, *warm = (entry.facts["warmup_evaluations"] for entry in rolled.entries)
    assert np.median(warm) < cold / 3


def test_the_file_and_any_fit_open_in_arviz(rolled, tmp_path):
    stacked = az.from_netcdf(rolled.path).posterior.sel(window=104)
    alone = demcmc.load(rolled.path, window=104)
    np.testing.assert_array_equal(stacked["variance"], rolled.draws(window=104)[..., 1])
    np.testing.assert_array_equal(stacked["variance"], alone.posterior["variance"])
    np.testing.assert_array_equal(alone.observed_data["y"], drifting(104)[4:])
    assert float(az.rhat(alone)["mean"]) < 1.05
    with pytest.raises(demcmc.InputError, match="is the study itself"):
        rolled.save(rolled.entries[0], rolled.path, overwrite=True)
    with pytest.raises(demcmc.InputError, match='no window "105"'):
        rolled.draws(window=105)


def test_when_the_data_grow_only_new_windows_are_fitted(rolled, tmp_path):
    Series(drifting(109)).study(tmp_path / "study.nc", **WINDOWS)
    grown = Series(drifting(115))
    grown.study(tmp_path / "study.nc", **WINDOWS)
    assert sorted(rows.stop for rows in grown.built[1:]) == [110, 112, 114]  # the first checks the job
    assert_same(contents(tmp_path / "study.nc"), contents(rolled.path))
    assert [path.name for path in tmp_path.iterdir()] == ["study.nc"]


@pytest.mark.parametrize("loses_its_folder", [False, True])
def test_a_stopped_study_resumes_with_the_same_draws(rolled, tmp_path, monkeypatch, loses_its_folder):
    runs, run = [], fitting.run

    def signalled_in_the_fourth(*arguments):
        runs.append(arguments)
        if len(runs) == 4:
            signal.raise_signal(signal.SIGUSR1)
        return run(*arguments)

    monkeypatch.setattr(fitting, "run", signalled_in_the_fourth)
    with pytest.raises(SystemExit) as end:
        Series(drifting(115)).study(tmp_path / "study.nc", **WINDOWS)
    with StudyFile(tmp_path / "study.nc") as study:
        assert (end.value.code, study.status) == (75, "stopped")
        assert sum(entry.has_draws for entry in study.entries) == 3
    if loses_its_folder:
        (tmp_path / "study.nc.parts").rename(tmp_path / "elsewhere")
    Series(drifting(115)).study(tmp_path / "study.nc", **WINDOWS)
    assert_same(contents(tmp_path / "study.nc"), contents(rolled.path))
    assert loses_its_folder or len(runs) == 9


@pytest.mark.parametrize("fatal", range(1, 5))
def test_a_save_that_fails_loses_nothing(tmp_path, monkeypatch, fatal):
    expected = Series(drifting(102), exact=True).study(tmp_path / "whole.nc", window=100)
    writes = []

    def failing(write):
        def once(*arguments):
            writes.append(write)
            if len(writes) == fatal + 1:
                raise demcmc.errors.StorageError("the disk is full")
            return write(*arguments)

        return once

    for name in ("write_records", "write_study"):
        monkeypatch.setattr(study_store, name, failing(getattr(study_store, name)))
    with pytest.raises(OSError, match="disk is full"):
        Series(drifting(102), exact=True).study(tmp_path / "study.nc", window=100)
    Series(drifting(102), exact=True).study(tmp_path / "study.nc", window=100)
    assert_same(contents(tmp_path / "study.nc"), contents(expected.path))


def test_a_failed_fit_is_marked_and_spoils_no_other(tmp_path):
    y = drifting(106).copy()
    y[1] = np.nan
    with pytest.warns(demcmc.ConvergenceWarning, match="1 of 4 fits failed: 100. The first: These rows hold a NaN"):
        study = Series(y).study(tmp_path / "study.nc", **WINDOWS)
    assert [study.status, *(entry.status for entry in study.entries)] == ["failed"] * 2 + ["converged"] * 3
    with pytest.raises(demcmc.InputError, match="failed: These rows hold a NaN"):
        study.draws(window=100)


def test_a_raised_limit_makes_again_only_the_fits_that_fell_short(tmp_path):
    vary = {"sampler.ess": [100, 3000]}
    with pytest.warns(demcmc.ConvergenceWarning, match="1 of 2 fits met max_draws"):
        study = Series(drifting(50)).study(tmp_path / "study.nc", vary=vary, max_draws=300)
    assert [study.status, *(entry.status for entry in study.entries)] == ["max_draws", "converged", "max_draws"]
    again = Series(drifting(50))
    assert again.study(tmp_path / "study.nc", vary=vary).status == "converged"
    assert len(again.built) == 2


def test_max_time_ends_a_start_and_changes_no_draw(rolled, tmp_path):
    with pytest.warns(demcmc.ConvergenceWarning, match="still to be made"):
        assert Series(drifting(103)).study(tmp_path / "study.nc", max_time=1e-3, **WINDOWS).status == "max_time"
    Series(drifting(103)).study(tmp_path / "study.nc", **WINDOWS)
    assert_same(contents(tmp_path / "study.nc"), {name: contents(rolled.path)[name] for name in ("100", "102")})


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (drifting(115), {"step": 3}, r"study.step \(2 there, 3 now\)"),
        (drifting(115), {"seed": 2}, "sampler.seed"),
        (drifting(115), {"vary": {"sampler.seed": [1, 2]}}, "study.vary"),
        (drifting(110), {}, "no longer have the same days for 112"),
        (drifting(120)[1:], {}, "the data, other than by new days"),
    ],
)
def test_a_changed_study_is_refused_and_its_result_kept(rolled, y, settings, message):
    before = rolled.path.read_bytes()
    with pytest.raises(demcmc.InputError, match=f"another study.*{message}.*--overwrite"):
        Series(y).study(rolled.path, **WINDOWS | settings)
    assert rolled.path.read_bytes() == before


def test_a_study_and_one_fit_do_not_replace_each_other(rolled, tmp_path):
    with pytest.raises(demcmc.InputError, match="holds a study"):
        demcmc.sample(normal_model(drifting(50)), output=rolled.path, progress=False)
    rolled.save(rolled.entries[0], tmp_path / "fit.nc")
    with pytest.raises(demcmc.InputError, match=r"not the result of a study.*--overwrite"):
        Series(drifting(115)).study(tmp_path / "fit.nc", **WINDOWS)
    assert Series(drifting(100), exact=True).study(tmp_path / "fit.nc", overwrite=True, **WINDOWS).entries


def test_max_size_bounds_the_file_also_as_the_data_grow(tmp_path):
    first = Series(drifting(60), exact=True).study(tmp_path / "study.nc", window=50, max_size="400kB")
    before = first.draws(window=50)
    grown = Series(drifting(150), exact=True).study(tmp_path / "study.nc", window=50, max_size="400kB")
    with pytest.warns(demcmc.ConvergenceWarning, match="keep fewer than 80 draws"):
        Series(drifting(150), exact=True).study(tmp_path / "small.nc", window=50, max_size="220kB")
    after = grown.draws(window=50)
    assert 200_000 < grown.path.stat().st_size <= 400_000
    assert after.shape[1] < before.shape[1] == 250
    np.testing.assert_array_equal(after, before[:, : after.shape[1]])
    with pytest.raises(demcmc.InputError, match="max_size is too small"):
        Series(drifting(150), exact=True).study(tmp_path / "other.nc", window=50, max_size="10kB")


def test_periods_draw_from_independent_streams(tmp_path):
    y = np.tile(drifting(50), 2)
    study = Series(y, exact=True).study(tmp_path / "study.nc", periods={"a": [1, 50], "b": [51, 100]})
    first, second = (study.draws(period=name)[..., 1].ravel() for name in "ab")
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


def test_a_variant_of_ones_own_model_has_the_draws_of_a_single_run():
    model = normal_model(drifting(50), pointwise=pointwise)
    study = demcmc.study(model, vary={"sampler.seed": [1, 2]}, progress=False, **QUICK)
    alone = demcmc.sample(model, seed=2, progress=False, **QUICK).posterior["mean"].values
    draws = study.draws(variant="sampler.seed=2")
    assert np.isin(draws[..., 0], alone).all()
    assert study.diagnoses(variant="sampler.seed=2")["mean"].mean == pytest.approx(alone.mean(), rel=1e-12)
    np.testing.assert_allclose(
        study.log_likelihood(variant="sampler.seed=2")[3, 7], pointwise(draws[3, 7], *model.args)
    )
    assert findings.seed_check(study)["agree"]


def test_seeds_that_find_different_modes_are_caught():
    def one_mode(rng, count):
        return rng.normal(rng.choice([-1, 1]), 1, (count, 1))

    model = demcmc.Model(lambda x: 0.0, [demcmc.Parameter("a")], exact=one_mode)
    with pytest.warns(demcmc.ConvergenceWarning, match="The seeds disagree.*mean of a differs"):
        demcmc.study({"two modes": model}, vary={"sampler.seed": list(range(12))}, progress=False)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("window = 5000", "window = 5000 is longer than the data, which have 2,000 rows"),
        ("window = 12", "12 days are too few"),
        ("windw = 5", 'has no key "windw". Did you mean "window"'),
        ("step = 5", "step and expanding need a window"),
        ("", "needs window, periods or vary"),
        ("window = 500\nperiods = { a = [1, 2] }", "window or periods, not both"),
        ("periods = { a = [2003, 2007] }", "a, from 2003 to 2007, holds none of the data's days"),
        ('periods = { a = ["2020-13", 2021] }', "month must be in 1..12"),
        ("periods = { a = 2020 }", "its first and last year"),
        (
            'vary = { "model.erors" = ["t"] }',
            'vary, at model.erors=t: .model. has no key "erors". Did you mean "errors"',
        ),
        ('vary = { "samplr.seed" = [1] }', 'is no key of .*Did you mean "sampler"'),
        ("vary = { sampler.seed = [1, 1] }", "each of them once"),
        ("vary = { sampler.seed = 1 }", "valid list"),
        ("vary = { model = [1] }", "takes a list of tables"),
    ],
)
def test_a_mistake_in_the_job_is_named(tmp_path, study, message):
    data = json.dumps(str(demcmc.__path__[0] + "/../models/spillover/examples/bond.csv"))
    (tmp_path / "job.toml").write_text(f'[data]\npath = {data}\n[model]\nname = "eccc"\n[study]\n{study}')
    with pytest.raises(demcmc.InputError, match=message):
        Plan(request_for(load_job(tmp_path / "job.toml")))


def test_spare_ranks_share_the_fits_that_are_ready():
    def task(key, before=None):
        return Task(0, ((key, None),), 8, before)

    tasks = [task("a"), task("b", "a"), task("c", "a"), task("d", "c")]
    assert [[each.key for each in wave] for wave in waves(tasks, 1)] == [list("abcd")]
    assert [[each.key for each in wave] for wave in waves(tasks, 3)] == [["a"], list("bcd")]
    assert [crew_of(rank, 5, tasks[:2]) for rank in range(5)] == [0, 0, 0, 1, 1]
    assert [crew_of(rank, 10, tasks[:1]) == 0 for rank in range(10)] == [True] * 8 + [False] * 2


def test_the_commands_list_a_study_and_take_a_fit_out(rolled, tmp_path):
    listed = json.loads(command("summary", rolled.path, "--json").stdout)
    assert (listed["status"], listed["counts"], listed["fits"][1]["window"]) == ("converged", {"converged": 8}, 102)
    one = json.loads(command("summary", rolled.path, "--window", 102, "--json").stdout)
    assert one["parameters"]["mean"]["mean"] == rolled.diagnoses(window=102)["mean"].mean
    assert command("extract", rolled.path, tmp_path / "fit.nc", "--window", 102).returncode == 0
    alone = json.loads(command("summary", tmp_path / "fit.nc", "--json").stdout)
    assert (alone["converged"], alone["parameters"]) == (True, one["parameters"])


class PartlyExact(Series):
    """Only the windows that end within `known` have an exact posterior."""

    def __init__(self, y, known):
        super().__init__(y)
        self.known = known

    def model(self, rows):
        return normal_model(self.y[rows].copy(), rows.stop in self.known)


def test_a_sampled_window_among_exact_ones_has_its_own_draws(tmp_path):
    """Sixteen windows come in batches of two: one batch is mixed, and the last is all sampled."""
    y, keys = drifting(800), {"window": 50, "step": 50}
    PartlyExact(y, range(651)).study(tmp_path / "mixed.nc", **keys).close()
    PartlyExact(y, ()).study(tmp_path / "sampled.nc", **keys).close()
    mixed, sampled = contents(tmp_path / "mixed.nc"), contents(tmp_path / "sampled.nc")
    assert [fit["exact"] for fit in mixed.values()] == [True] * 13 + [False] * 3
    assert_same(*({name: fits[name] for name in ("700", "750", "800")} for fits in (mixed, sampled)))


def test_a_changed_last_row_is_fitted_again_and_an_earlier_one_refused(tmp_path):
    """The windows start warm, so the later ones depend on the one that is made again."""
    for name, row in (("earlier.nc", -2), ("grown.nc", -1)):
        y = drifting(102).copy()
        y[row] += 1
        Series(y).study(tmp_path / name, **WINDOWS).close()
    with pytest.raises(demcmc.InputError, match="other than by new days"):
        Series(drifting(104)).study(tmp_path / "earlier.nc", **WINDOWS)
    for name in ("grown.nc", "whole.nc"):
        Series(drifting(104)).study(tmp_path / name, **WINDOWS).close()
    assert_same(contents(tmp_path / "grown.nc"), contents(tmp_path / "whole.nc"))
