"""Parameter files, and why a set of parameters may be impossible."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.options import read_toml
from spillover.parameters.layout import Field
from spillover.parameters.part import AnyFamily
from spillover.parameters.selection import SHARES


def read_parameters(path: Path) -> dict[str, Any]:
    """Arrays by name, from a TOML file, or from the JSON that `demcmc optimize --json` prints."""
    if path.suffix.lower() != ".json":
        values = read_toml(path)
    else:
        try:
            values = json.loads(path.read_bytes())
        except OSError as failure:
            raise InputError(f"Cannot read {path}: {failure.strerror}.") from None
        except ValueError as failure:
            raise InputError(f"{path} is not valid JSON: {failure}.") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold each parameter under its name.")
    return values["params"] if isinstance(values.get("params"), dict) else values


def count_series(values: Mapping[str, Any]) -> int:
    """How many series a parameter file speaks of: the rows of a matrix, or else the length of a vector."""
    lists = [value for name, value in values.items() if isinstance(value, list) and value and "copula" not in name]
    return len(max(lists, key=lambda value: isinstance(value[0], list), default=[0]))


def _as_declared(field: Field | None, value: Any) -> Any:
    """A matrix that the model holds diagonal may be given as its diagonal."""
    if field is None or field.mask.ndim != 2 or not np.array_equal(field.mask, np.eye(len(field.mask))):
        return value
    is_vector = isinstance(value, list | tuple | np.ndarray) and all(isinstance(v, int | float) for v in value)
    return np.diag(value) if is_vector else value


def to_theta(family: AnyFamily, values: Mapping[str, Any], where: str = "parameters") -> Floats:
    """theta from arrays by name. A parameter that `fix` pins whole may be left out, as may a share."""
    if family.is_time_varying:
        raise InputError(f'{where}: {family.name} has no constant parameters to be given. Use "var".')
    layout, space = family.layout, family.space
    pinned, fixed = layout.unpack(space.theta), np.zeros(layout.size, bool)
    fixed[layout.find_all(family.options.fix, "[model] fix")] = True
    given = {name: pinned[name] for name, at in layout.slices.items() if fixed[at].all()}
    shares = {name: np.array(0.5) for name in SHARES if name in layout.fields and name not in given | dict(values)}
    given |= shares | {name: _as_declared(layout.fields.get(name), value) for name, value in values.items()}
    theta = layout.pack(given, where)
    if family.selection and shares:
        family.selection.fill_shares(theta)
    for i in np.flatnonzero(fixed & ~np.isclose(theta, space.theta, rtol=1e-9, atol=0)):
        raise InputError(f"{where}: {layout.labels[i]} is {theta[i]:g}, but `fix` pins it at {space.theta[i]:g}.")
    return theta


def inadmissible(family: AnyFamily, theta: Floats) -> str | None:
    """Why the model, under its `constraint`, rules theta out; or None. The prior's soft bounds play no part."""
    layout = family.layout
    for side, sign, words in (("lower", -1, "at least"), ("upper", 1, "at most")):
        limit = layout.gather(side)
        for i in np.flatnonzero(~layout.gather(f"soft_{side}") & (sign * theta > sign * limit)):
            return f"{layout.labels[i]} is {theta[i]:g}, but must be {words} {limit[i]:g}"
    reason = family.violation(theta)
    return reason and reason.rstrip(".")


def admissible_theta(family: AnyFamily, values: Mapping[str, Any], where: str = "parameters") -> Floats:
    """`to_theta`, refusing parameters that are impossible."""
    theta = to_theta(family, values, where)
    if reason := inadmissible(family, theta):
        constraint = family.options.setting("constraint")
        rule = f' (The model has constraint = "{constraint}".)' if constraint else ""
        raise InputError(f"{where}: {reason}.{rule}")
    return theta
