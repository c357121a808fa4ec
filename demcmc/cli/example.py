"""`demcmc example`."""

from importlib import resources
from importlib.metadata import entry_points
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated

import typer

from demcmc.cli.common import AsJson, aligned, notice, print_json
from demcmc.errors import InputError, failing_as, suggest


def examples() -> dict[str, dict[str, Traversable]]:
    """Each example's files by name. A package in the group "demcmc.examples" holds NAME.toml and NAME.*."""
    packages = ["demcmc.examples", *(point.module for point in entry_points(group="demcmc.examples"))]
    found: dict[str, dict[str, Traversable]] = {}
    for package in packages:
        for file in resources.files(package).iterdir():
            found.setdefault(file.name.partition(".")[0], {})[file.name] = file
    return {name: files for name, files in sorted(found.items()) if f"{name}.toml" in files}


def command(
    name: Annotated[str | None, typer.Argument(help="The example to write here.", show_default=False)] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or write one's job file and data into this folder."""
    known = examples()
    if name is None:
        lines = {
            key: files[f"{key}.toml"].read_text("utf-8").splitlines()[0].lstrip("# ")
            for key, files in known.items()
        }
        if as_json:
            print_json(lines)
        else:
            print(aligned(list(lines.items()), left=2), flush=True)
            notice("Start with: demcmc example bond")
        return
    if name not in known:
        raise InputError(f'There is no example "{name}". {suggest(name, known)}')
    contents = {Path(file): source.read_bytes() for file, source in known[name].items()}
    with failing_as(f"Cannot write the example into {Path.cwd()}"):
        if taken := [str(path) for path, data in contents.items() if path.exists() and path.read_bytes() != data]:
            raise InputError(f"{', '.join(taken)} already exists here and differs. Move it, or use another folder.")
        for path, data in contents.items():
            path.write_bytes(data)
    if as_json:
        print_json({"written": sorted(map(str, contents))})
    notice(f"Wrote {', '.join(sorted(map(str, contents)))}. Next: demcmc run {name}.toml")
