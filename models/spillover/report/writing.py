"""From a result to its report, and from the report to files."""

import base64
import hashlib
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from demcmc.errors import InputError, warn_user
from demcmc.storage.files import replacing
from demcmc.storage.result import Result, path_of
from demcmc.storage.study_file import holds_study
from demcmc.summary import LEVEL
from spillover.report import latex as tex
from spillover.report import plots, sampling
from spillover.report.content import DRAWS, Explorer, Figure, Report, Section, Sheet
from spillover.report.words import listed, percent

_LEAST_DRAWS, _MOST_DRAWS = 100, 20_000


def _subject(path: Path, level: float, draws: int) -> Any:
    from spillover.analysis.fit import open_fit
    from spillover.report.subject import Subject

    return Subject(open_fit(path), level, draws)


def _model_sections(subject: Any) -> tuple[str, str, list[Section], Section | None]:
    """The title, the subtitle, the sections that come before the posteriors, and the checks.

    A filter has no checks, and its last day's posteriors are left out.
    """
    from spillover.report import adequacy, specification, spillovers
    from spillover.report.verdict import Verdict

    verdict, level = Verdict(subject), subject.level
    names = f"{len(subject.series)} series" if subject.is_wide else listed(subject.series)
    title = f"Volatility spillovers between {names}" if len(subject.series) > 1 else f"The volatility of {names}"
    subtitle = (
        f"{subject.description} Shares are posterior means and other estimates medians, with {percent(level)} "
        "credible bands in brackets."
    )
    if subject.fit.family.is_time_varying:
        return f"Connectedness between {names}", subject.description, verdict.connectedness, None
    sections = [*verdict.evidence, *spillovers.sections(subject), *verdict.connectedness]
    if subject.is_var:
        title = f"Connectedness between {names}" if len(subject.series) > 1 else f"An autoregression of {names}"
    sections += [*([] if subject.is_var else [adequacy.fitted_section(subject)]), specification.section(subject)]
    verdict.checks.cautions[:0] = verdict.data_warnings
    return title, subtitle, sections, verdict.checks


def compose(result: Any, level: float = LEVEL, draws: int = DRAWS) -> Report:
    """The report of any result, finished or not."""
    if holds_study(path_of(result)):
        from spillover.analysis.studies.reading import open_study
        from spillover.report.study import compose_study

        with open_study(result) as study:
            return compose_study(study, level, draws)
    with Result(path_of(result)) as file:
        is_ours = file.draws and file.description.get("package") == "spillover"
        subject = _subject(file.path, level, draws) if is_ours else None
        entries = sampling.read_entries(file, level, subject and subject.notable_entries)
        run = Section("The run", [sampling.run_settings(file)])
        converged, verdict = sampling.verdict(file, entries)
        sections = sampling.posterior_sections(file, entries, level) if entries else []
    title, subtitle = f"The posterior of {file.path.stem}", f"Parameters: {listed(list(file.shapes), 8)}."
    if subject:
        title, subtitle, leading, checks = _model_sections(subject)
        sections = [*leading, *sections, checks] if checks else leading
    elif entries:
        sections[0].findings[:0] = sampling.plain_findings(entries, level)
    return Report(title, subtitle, converged, verdict, [*sections, run])


def page(report: Report) -> str:
    """HTML that needs no other file. Its only script is the one that filters a network, and no other may run."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spillover.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["figure"] = lambda item: isinstance(item, Figure)
    environment.tests["explorer"] = is_explorer = lambda item: isinstance(item, Explorer)
    script = files("spillover.report").joinpath("templates/explorer.js").read_text("utf-8")
    script *= any(is_explorer(item) for section in report.sections for item in section.items)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    template = environment.get_template("page.html.j2")
    return template.render(report=report, draw=plots.inline_panels, script=script, script_hash=digest)


def _export(report: Report, latex: Path | None, pdf: Path | None) -> None:
    undrawn: set[str] = set()
    for item in (item for section in report.sections for item in section.items):
        if isinstance(item, Sheet) and latex and not item.is_prose:
            with replacing(latex / f"{item.name}.tex") as draft:
                draft.write_text(tex.table(item), encoding="utf-8")
        elif isinstance(item, Figure) and pdf:
            with replacing(pdf / f"{item.name}.pdf") as draft:
                undrawn |= plots.save(item, draft)
    if undrawn:
        warn_user(
            f"The font of the PDFs lacks {listed(sorted(undrawn), 8)}, so they show boxes there. Add a font that "
            "has them to font.family in matplotlib's settings (matplotlibrc), or rename the series."
        )


def write_report(
    result: Any,
    out: str | Path | None = None,
    *,
    latex: str | Path | None = None,
    pdf: str | Path | None = None,
    level: float = LEVEL,
    draws: int = DRAWS,
) -> Path:
    """Write a result's HTML page, by default beside it, and return the page's path.

    `latex` and `pdf` name folders that get a file for each table and for each figure. Derived quantities use
    `draws` draws, and the costly ones a half or a quarter of them; the estimates use all.
    """
    source = path_of(result)
    path = source.parent / f"{source.stem}.html" if out is None else Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm") or path.resolve() == source.resolve():
        raise InputError(f"The report is a web page, so give it a name of its own that ends in .html, not {path}.")
    if not 0 < level < 1:
        raise InputError(f"The level of a credible band lies between 0 and 1, as in 0.9, and {level} does not.")
    if not _LEAST_DRAWS <= draws <= _MOST_DRAWS:
        raise InputError(f"A report takes at least {_LEAST_DRAWS} draws and at most {_MOST_DRAWS:,}, not {draws}.")
    report = compose(source, level, draws)
    with replacing(path) as draft:
        draft.write_text(page(report), encoding="utf-8", errors="replace")
    _export(report, *(None if folder is None else Path(folder).expanduser() for folder in (latex, pdf)))
    return path
