"""An edit to any code of a model takes effect, and the old result is not resumed."""

import importlib
import os
import subprocess
import sys

import pytest

import demcmc
from tests import support

CENTRE = "import numba\n@numba.njit\ndef centre():\n    return VALUE\n"
DENSITY = """
import demcmc, demcmc.jit
@demcmc.jit.kernel
def density(x):
    return -0.5 * (x[0] - centre()) ** 2
model = demcmc.Model(density, [demcmc.Parameter("mu")])
"""
PLUG_IN = """
class Mine:
    from_job = staticmethod(lambda job: model)
"""
INSTALLED = "site-packages"
LAYOUTS = {
    "a module beside the model": (
        'file = "mine.py"',
        {"helper.py": CENTRE, "mine.py": f"from helper import centre{DENSITY}"},
    ),
    "relative imports in a package": (
        'file = "mine.py"',
        {
            "mine.py": "from pack.models.normal import model\n",
            "pack/__init__.py": "",
            "pack/models/__init__.py": "",
            "pack/models/normal.py": f"from ..tools import centre{DENSITY}",
            "pack/tools/__init__.py": "from .inner import *\n",
            "pack/tools/inner.py": CENTRE,
        },
    ),
    "an installed plug-in that calls another package": (
        'name = "mine"',
        {
            f"{INSTALLED}/plug-1.dist-info/METADATA": "Name: plug\nVersion: 1\n",
            f"{INSTALLED}/plug-1.dist-info/entry_points.txt": "[demcmc.models]\nmine = plug:Mine\n",
            f"{INSTALLED}/plug/__init__.py": f"from other import centre{DENSITY}{PLUG_IN}",
            f"{INSTALLED}/other/__init__.py": "from other.inner import centre\n",
            f"{INSTALLED}/other/inner.py": CENTRE,
        },
    ),
}


def write(folder, files, value):
    """A file that stays the same is not touched."""
    for name, text in files.items():
        path = folder / name
        if "VALUE" in text or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text.replace("VALUE", str(value)))


def search_path(folder):
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder / INSTALLED), os.environ.get("PYTHONPATH")]))}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edited_callee_is_refused_on_resuming_and_compiled_anew(tmp_path, layout):
    model, files = LAYOUTS[layout]
    (tmp_path / "job.toml").write_text(f"[model]\n{model}\n[sampler]\nchains = 8\n")

    def run(value, *arguments):
        write(tmp_path, files, value)
        done = support.demcmc("run", "job.toml", *arguments, cwd=tmp_path, env=search_path(tmp_path))
        return done, float(demcmc.load(tmp_path / "runs" / "job.nc").posterior["mu"].mean())

    assert run(0.0)[1] == pytest.approx(0, abs=0.15)  # the sd is 1, and the ESS above 1,000
    done, mean = run(100.0)
    assert (done.returncode, "Changed: the" in done.stderr) == (2, True), done.stderr
    assert mean == pytest.approx(0, abs=0.15)
    assert run(100.0, "--overwrite")[1] == pytest.approx(100, abs=0.15)


KERNEL = "from demcmc.jit import kernel\n@kernel\ndef f():\n    return {}\n"
OVERLOAD = """
import numba.extending
def centre(): ...
@numba.extending.overload(centre)
def _():
    return lambda: VALUE
"""
ROUTINE = """
import ctypes
from llvmlite import ir
from demcmc.jit import cached_function
def define(module, name):
    from .constants import N
    f.compiled = True
    builder = ir.IRBuilder(ir.Function(module, ir.FunctionType(ir.IntType(64), []), name).append_basic_block())
    builder.ret(ir.IntType(64)(N))
def f():
    return ctypes.CFUNCTYPE(ctypes.c_int64)(cached_function(__name__, "key", define))()
"""
WAYS = {
    "import by name": {
        "mine.py": "import importlib\nh = importlib.import_module('helper')\n" + KERNEL.format("h.centre()"),
        "helper.py": CENTRE,
    },
    "an array read from a file": {
        "mine.py": "import numpy\nY = numpy.loadtxt('y.txt', int)\n" + KERNEL.format("Y[0]"),
        "y.txt": "VALUE 7",
    },
    "an overload, behind try, in a namespace package": {
        "mine.py": "try:\n    import os, space.h as h\nfinally:\n    pass\n" + KERNEL.format("h.centre()"),
        "space/h.py": OVERLOAD,
    },
    "a module named like one of Python's": {
        "mine.py": "from colorsys import centre\n" + KERNEL.format("centre()"),
        "colorsys.py": OVERLOAD,
    },
    "no file, as in a notebook": {
        "mine.py": "import sys, types\ncell = sys.modules['cell'] = types.ModuleType('cell')\n"
        "exec(open('cell.txt').read(), vars(cell))\nf = cell.f\n",
        "cell.txt": KERNEL.format("VALUE"),
    },
    "a plug-in's own routine": {
        "mine.py": "from pack.routine import f\n",
        "pack/__init__.py": "",
        "pack/routine.py": ROUTINE,
        "pack/constants.py": "N = VALUE\n",
    },
}


@pytest.mark.parametrize("way", WAYS)
def test_the_cache_follows_a_value_however_it_gets_into_the_code(tmp_path, way):
    def run(value):
        write(tmp_path, WAYS[way], value)
        compiled = "bool(f.stats.cache_misses) if hasattr(f, 'stats') else hasattr(f, 'compiled')"
        command = [sys.executable, "-Bc", f"from mine import f; print(f(), {compiled})"]
        env = os.environ | {"DEMCMC_CACHE": str(tmp_path / "cache")}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip()

    assert [run(1), run(2), run(1)] == ["1 True", "2 True", "1 False"]


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write the files and import `edited_model` afresh, in this process."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(model, helper):
        (tmp_path / "edited_model.py").write_text(model)
        (tmp_path / "edited_helper.py").write_text(helper)
        importlib.invalidate_caches()
        for name in ("edited_model", "edited_helper"):
            sys.modules.pop(name, None)
        return importlib.import_module("edited_model")

    return load


TRUNCATED = """
import demcmc, edited_helper
calls = 0
def density(x):
    global calls
    calls += 1
    return -0.5 * x[0] ** 2 - edited_helper.penalty(x[0])
model = demcmc.Model(density, [demcmc.Parameter("mu")])
"""
JITTED = "import numba\nLIMIT = 50\n@numba.njit\ndef penalty(mu):\n    return 9.0 * (mu > LIMIT)\n"
METHOD = """
class Prior:
    def penalty(self, mu): return self.tail(mu)
    def tail(self, mu): return 9.0 * (mu > 50)
    def plot(self): return "unused"
penalty = Prior().penalty
"""


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
@pytest.mark.parametrize(
    ("helper", "edit", "named"),
    [(JITTED, ("50", "600"), "LIMIT"), (JITTED, ("9.0", "11.0"), "penalty"), (METHOD, ("50", "600"), "tail")],
    ids=["a constant", "a function", "a method"],
)
def test_an_edit_far_from_the_saved_points_is_named_but_an_idle_one_resumes(tmp_path, load, helper, edit, named):
    def sample(text, draws):
        model = load(TRUNCATED, text).model
        return demcmc.sample(model, output=tmp_path / "a.nc", chains=4, warmup=4, draws=draws, progress=False)

    sample(helper, 4)
    with pytest.raises(demcmc.InputError, match=rf"Changed: the code that the model calls \({named}\)"):
        sample(helper.replace(*edit), 6)
    idle = f"# A comment\n{helper.replace('unused', 'still unused')}\ndef other(): ...\n"
    assert sample(idle, 6).posterior.sizes["draw"] == 6
