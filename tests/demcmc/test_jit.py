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
