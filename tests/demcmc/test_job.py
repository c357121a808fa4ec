import pytest

from demcmc import InputError
from demcmc.errors import suggest
from demcmc.job import build_model, load_job

JOB = '# Zürich\n[model]\nfile = "mine.py"\n\n[sampler]\nseed = 3\nmax_time = "1-02:00:30"\n'


def job_from(tmp_path, text, *overrides, encoding="utf-8"):
    (tmp_path / "job.toml").write_bytes(text.encode(encoding))
    return load_job(tmp_path / "job.toml", overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_job_however_it_was_saved(tmp_path, encoding, newline):
    job = job_from(tmp_path, JOB.replace("\n", newline), encoding=encoding)
    assert (job.sampler.seed, job.sampler.chains, job.sampler.max_time) == (3, 64, 93630)
    assert job.result_path == tmp_path / "runs" / "job.nc"


def test_overrides(tmp_path):
    overrides = ["sampler.seed=9", "data.path=my file.csv", 'data.columns=["a", "b"]', "model.fix.B[a.b->c]=0"]
    job = job_from(tmp_path, JOB, *overrides, "data.start=2014-01-01")
    assert job.sampler.seed == 9 and job.model["fix"] == {"B[a.b->c]": 0}
    assert (job.data["path"], job.data["columns"], str(job.data["start"])) == (
        "my file.csv",
        ["a", "b"],
        "2014-01-01",
    )


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (JOB + "chians = 8", [], 'no key "chians". Did you mean "chains"'),
        (JOB + "[ouptut]", [], 'Did you mean "output"'),
        (JOB + "chains = 1", [], "chains = 1: it should be greater than or equal to 2"),
        (JOB + "chains = 8.5", [], "chains = 8.5"),
        (JOB + "rhat = 0.99", [], "rhat = 0.99"),
        (JOB + 'scheme = "papers"', [], "'auto' or 'paper'"),
        (JOB + "chains 8", [], "line 8"),
        (JOB, ["sampler.max_time=soon"], '"30m"'),
        (JOB, ["seed=2"], "section.key=value"),
        ("[sampler]", [], "needs either name"),
        (JOB, [], "no Python file"),
        (JOB, ["data.path=a.csv"], r"Remove \[data\]"),
        ('[model]\nname = "zone"', [], 'Did you mean "zones"'),
    ],
)
def test_mistakes_are_named(tmp_path, text, overrides, message):
    with pytest.raises(InputError, match=message):
        build_model(job_from(tmp_path, text, *overrides))


@pytest.mark.parametrize(("source", "message"), [("x = 1", "must define model"), ("def f(:", "mine.py, line 1")])
def test_a_model_file_without_a_model(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        build_model(job_from(tmp_path, JOB))


@pytest.mark.parametrize(
    ("word", "hint"),
    [("quantile", None), ("select", None), ("tune", None), ("max_tim", "max_time"), ("sheets", "sheet")],
)
def test_a_hint_is_given_only_where_it_is_near(word, hint):
    known = ["max_time", "sheet", "timezone"]
    assert suggest(word, known) == (f'Did you mean "{hint}"?' if hint else "Known: max_time, sheet, timezone.")
