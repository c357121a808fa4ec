"""The model of the cluster tests: a cheap curved posterior, whose conduct knobs.json sets.

Only `nan_above` and `datum` change the draws. `pause` is the seconds a call, whatever the number of ranks.
`pause` and `fail_at` apply to the `ranks` listed, or to all; `others_pause` applies to the rest.
"""

import json
import os
from pathlib import Path

import numba
import numpy as np
from numba.core import event

import demcmc
from demcmc.jit import kernel
from demcmc.parallel.launcher import launched_rank, launched_size
from demcmc.running import legs
from demcmc.storage import store

CALLS, PAUSE, FAIL_AT, NAN_ABOVE = range(4)
usleep = numba.types.ExternalFunction("usleep", numba.int32(numba.uint32))


@kernel
def density(x, y, dials):
    dials[CALLS] += 1
    if dials[CALLS] >= dials[FAIL_AT]:
        raise ValueError("planted failure")
    if x[0] > dials[NAN_ABOVE]:
        return np.nan
    return -0.5 * ((x[0] - y[0]) ** 2 + (x[2] - 0.3 * x[0] ** 2) ** 2 + (x[3] - y[1]) ** 2 / x[1]) - x[1]


@kernel
def pausing_density(x, y, dials):
    """It sleeps, so that a run lasts long enough to interrupt and yet leaves the CPU idle."""
    if dials[PAUSE] and dials[CALLS] % 50 == 20:
        usleep(numba.uint32(50e6 * dials[PAUSE]))
    return density(x, y, dials)


class Compilations(event.Listener):
    def on_start(self, started):
        with (folder / f"compiled-{rank}.txt").open("a") as log:
            print(started.data["dispatcher"].py_func.__qualname__, file=log)

    def on_end(self, ended):
        pass


folder, rank = Path(__file__).parent, launched_rank() or 0
knobs = json.loads((folder / "knobs.json").read_text())
chosen = rank in knobs.get("ranks", [rank])
(folder / f"pid-{rank}").write_text(str(os.getpid()))
if knobs.get("saving_often"):
    legs.LEG_SECONDS, store.PUBLISHING_SHARE = 0.02, 0.5
if knobs.get("noting_compilations"):
    event.register("numba:compile", Compilations())

pause = knobs.get("pause", 0) * (launched_size() or 1) if chosen else knobs.get("others_pause", 0)
dials = np.array([0, pause, knobs.get("fail_at", np.inf) if chosen else np.inf, knobs.get("nan_above", np.inf)])
y = np.array([0.5, knobs.get("datum", -1.0)])
model = demcmc.Model(
    density.py_func if knobs.get("plain") else pausing_density,
    [demcmc.Parameter("mu"), demcmc.Parameter("tau", lower=0.1), demcmc.Parameter("z", shape=(2,))],
    args=(y, dials),
    blocks=[["mu", "tau"], ["z"]],
    observed={"y": y},
    description={"model": {"name": "subject"}},
)
