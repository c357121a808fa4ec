"""Vector code for other CPUs gives the values of this one's, which the twins confirm."""

import json
import os
import platform
import shlex
import subprocess
import sys

import numpy as np
import pytest

from tests.demcmc.trace import probe
from tests.support import ROOT

pytestmark = pytest.mark.study

X86 = {"AVX2": ("haswell", "+avx2,+fma"), "SSE2": ("x86-64", "+sse2")}


def assert_agrees(python, **environment):
    rng, points = np.random.default_rng(1), {}
    for label in probe.MODELS:
        model = probe.model_of(label)
        starts = (model.initial(rng) for _ in range(200))
        points[label] = [
            x.tolist()
            for x in starts
            if model.support(x, *model.args) and model.log_density(x, *model.args) > -3000
        ][:8]
        assert len(points[label]) == 8
    command, text = [*python, probe.__file__], json.dumps(points)
    done = subprocess.run(
        command, input=text, capture_output=True, text=True, cwd=ROOT, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for label, expected in probe.measure(points).items():
        np.testing.assert_allclose(found[label], expected, rtol=0, atol=1e-8, err_msg=label)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86 CPU")
@pytest.mark.parametrize("name", X86)
def test_older_instruction_sets(name):
    assert_agrees([sys.executable], NUMBA_CPU_NAME=X86[name][0], NUMBA_CPU_FEATURES=X86[name][1])


def test_another_architecture():
    if not (command := os.environ.get("DEMCMC_TEST_OTHER_PYTHON")):
        pytest.skip("set DEMCMC_TEST_OTHER_PYTHON to a Python that has demcmc, such as ARM's under qemu-user")
    assert_agrees(shlex.split(command))
