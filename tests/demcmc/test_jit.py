import os
import subprocess
import sys


def test_the_cache_is_used_and_follows_a_callee_in_another_file(tmp_path):
    package = tmp_path / "pack"
    package.mkdir()
    (package / "__init__.py").touch()
    header = "from demcmc.jit import kernel\n"
    (package / "outer.py").write_text(
        f"{header}from pack import (\n    inner,\n)\n@kernel\ndef f(): return inner.g()\n"
    )

    def run(value, cache=tmp_path / "cache"):
        (package / "inner.py").write_text(f"{header}@kernel\ndef g(): return {value}\n")
        code = "from pack.outer import f; print(f(), sum(f.stats.cache_hits.values()))"
        environment = os.environ | {"DEMCMC_CACHE": str(cache)}
        return subprocess.check_output(
            [sys.executable, "-Bc", code], cwd=tmp_path, env=environment, text=True
        ).split()

    assert run(1) == ["1", "0"]
    assert run(1) == ["1", "1"]
    assert run(2) == ["2", "0"]
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert run(2) == ["2", "0"]
    assert run(2, cache=package / "outer.py" / "cannot be a folder") == ["2", "0"]


def test_a_cached_density_may_take_other_arguments_than_arrays(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from demcmc.jit import kernel\n@kernel\ndef f(x, word, rng): return -x[0] ** 2 * len(word)\n"
    )
    code = (
        "import mine, numpy as np, demcmc; from demcmc.sampling.target import Target;"
        "model = demcmc.Model(mine.f, [demcmc.Parameter('x')], ('abc', np.random.default_rng()));"
        "print(Target(model, 'auto').points(np.array([[2.0]]))[0][0, 1])"
    )
    for _ in range(2):
        assert subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, text=True).strip() == "-12.0"
