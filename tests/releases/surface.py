"""Everything that users' programs and job files can rely on, one line each.

After adding to it on purpose, run `python -m tests.releases.surface > tests/releases/surface.txt`.
"""

import inspect
import typing
from importlib.metadata import entry_points

import typer

import demcmc
import spillover
from demcmc.cli.main import application
from demcmc.cluster.site import Site
from demcmc.options import Options
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from spillover.analysis import catalogue
from spillover.data.options import DataOptions


def python_names():
    for package in (demcmc, spillover):
        for name in package.__all__:
            value, full = getattr(package, name), f"{package.__name__}.{name}"
            yield full
            if isinstance(value, type) and issubclass(value, Exception):
                continue
            for place, argument in enumerate(inspect.signature(value).parameters.values()):
                position = place if argument.kind == argument.POSITIONAL_OR_KEYWORD else "keyword"
                need = "" if argument.default is argument.empty else ", optional"
                yield f"{full}({position}: {argument.name}{need})"


def commands():
    for name, command in typer.main.get_command(application()).commands.items():
        yield f"demcmc {name}"
        flags = (flag for option in command.params for flag in (*option.opts, *option.secondary_opts))
        yield from (f"demcmc {name} {flag}" for flag in flags if flag.startswith("-"))
    yield from (f"demcmc analyze RESULT {name.replace('_', '-')}" for name in catalogue.ANALYSES)


def keys(annotation, path):
    if isinstance(annotation, type) and issubclass(annotation, Options):
        for name, field in annotation.model_fields.items():
            yield f"{path}.{field.alias or name}"
            yield from keys(field.annotation, f"{path}.{field.alias or name}")
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{path} = {value!r}" for value in typing.get_args(annotation))
    else:
        for inner in typing.get_args(annotation):
            yield from keys(inner, path)


def surface():
    tables = {"sampler": SamplerSettings, "output": OutputSettings, "data": DataOptions, "site": Site}
    tables |= {"study": StudySettings}
    tables |= {f"model[{point.name}]": point.load().options_type for point in entry_points(group="demcmc.models")}
    return {*python_names(), *commands(), *(key for name, table in tables.items() for key in keys(table, name))}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
