import os
import subprocess
import sys
import tomllib

import numba
from packaging.requirements import Requirement

from tests.support import ROOT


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
        "print(Target(model).points(np.array([[2.0]]))[0, 1])"
    )
    for _ in range(2):
        assert subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, text=True).strip() == "-12.0"


BOTH_KINDS = """
import ctypes
from llvmlite import ir
from numba.core import codegen, compiler
from demcmc.jit import cached_function, kernel
{fault}
@kernel
def f(x):
    return x + 1
def define(module, name):
    builder = ir.IRBuilder(ir.Function(module, ir.FunctionType(ir.IntType(64), []), name).append_basic_block())
    builder.ret(ir.IntType(64)(7))
print(f(1), ctypes.CFUNCTYPE(ctypes.c_int64)(cached_function("__main__", 0, define))(), len(f.stats.cache_hits))
"""


def run_both_kinds(folder, fault=""):
    """The values of a kernel and of a cached function, and whether the kernel came from the cache."""
    command = [sys.executable, "-c", BOTH_KINDS.format(fault=fault)]
    return subprocess.check_output(command, env=os.environ | {"DEMCMC_CACHE": str(folder)}, text=True).split()


def test_a_numba_whose_private_parts_have_changed_costs_only_time(tmp_path):
    for_saving = "del compiler.CompileResult._reduce, codegen.CPUCodeLibrary.serialize_using_object_code"
    for_loading = "del compiler.CompileResult._rebuild, codegen.CPUCodeLibrary._unserialize"
    assert run_both_kinds(tmp_path, for_saving) == run_both_kinds(tmp_path) == ["2", "7", "0"]
    assert run_both_kinds(tmp_path, for_loading) == ["2", "7", "0"]
    assert run_both_kinds(tmp_path) == ["2", "7", "1"]


def test_damaged_machine_code_is_not_run(tmp_path):
    run_both_kinds(tmp_path)
    for file in tmp_path.iterdir():
        data = file.read_bytes()
        start = data.index(b"\x7fELF" if sys.platform == "linux" else b"\xcf\xfa\xed\xfe") + 64
        file.write_bytes(data[:start] + bytes(64) + data[start + 64 :])
    assert run_both_kinds(tmp_path) == ["2", "7", "0"]


def test_no_later_numba_is_allowed_than_these_tests_run_on():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = next(need.specifier for need in map(Requirement, dependencies) if need.name == "numba")
    major, minor = numba.version_info.short
    assert f"{major}.{minor}" in allowed and f"{major}.{minor + 1}" not in allowed


def test_an_inner_kernel_gets_machine_code_when_it_is_bound(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from demcmc.jit import inner_kernel\n@inner_kernel\ndef f(x): return -x[0] ** 2\n"
    )
    code = (
        "import mine, numpy as np, demcmc; from demcmc.sampling.target import Target;"
        "print(Target(demcmc.Model(mine.f, [demcmc.Parameter('x')])).points(np.array([[2.0]]))[0, 1])"
    )
    for _ in range(2):  # compiled, and then from the cache
        assert subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, text=True).strip() == "-4.0"
