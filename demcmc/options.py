"""Tables of settings, checked so that a mistake gets one plain sentence."""

import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import pydantic

from demcmc.errors import InputError, suggest


class Options(pydantic.BaseModel):
    """Base of every table in a job file. A validator reports a mistake by raising ValueError."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def parse(cls, table: Mapping[str, Any], section: str) -> Self:
        """Check `table`, which the user knows as [section]."""
        try:
            return cls.model_validate(table)
        except pydantic.ValidationError as failure:
            raise InputError(_explain(failure.errors(), cls, section)) from None


def _keys(annotation: Any, path: list[str]) -> list[str]:
    """The keys allowed in the table that lies at `path` below a type."""
    if isinstance(annotation, type) and issubclass(annotation, Options):
        fields = {info.alias or name: info.annotation for name, info in annotation.model_fields.items()}
        inner = next((i for i, step in enumerate(path) if step in fields), None)
        return list(fields) if inner is None else _keys(fields[path[inner]], path[inner + 1 :])
    return [key for inner in typing.get_args(annotation) for key in _keys(inner, path)]


def _explain(errors: list[Any], options: type[Options], section: str) -> str:
    # A misspelt key also makes the right one look missing, so it goes first.
    error = min(errors, key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
    path = [str(step) for step in error["loc"]]
    if error["type"] == "extra_forbidden":
        return f'[{section}] has no key "{path[-1]}". {suggest(path[-1], _keys(options, path[:-1]))}'
    if error["type"] == "missing":
        within = f" in {path[0]}" if len(path) > 1 else ""
        return f'[{section}] needs the key "{path[-1]}"{within}.'
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    if not path:
        return f"[{section}] {reason}."
    verb = "=" if len(path) == 1 else "holds"
    return f"[{section}] {path[0]} {verb} {error['input']!r}: {reason}" + ("" if reason[-1] == "?" else ".")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, as any editor may have saved it."""
    try:
        raw = path.read_bytes()
    except OSError as failure:
        raise InputError(f"Cannot read {path}: {failure.strerror}.") from None
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as failure:
        line = raw[: failure.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as failure:
        raise InputError(f"{path} is not valid TOML: {failure}.") from None


def set_value(text: str) -> Any:
    """What stands after the = of `--set`: a TOML value, or else text whose quotes a shell has stripped."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
