"""A study on disk: the published file RESULT, and what is newer in the folder RESULT.parts/RUN.

As for one fit, nothing is appended to. The rank that ends a fit writes a segment, and rank 0 now and then publishes
a new RESULT from the old one and the segments. The folder also holds the fits that are under way, each as a result
of its own, and the tunings from which later windows start.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import time
import uuid
import zipfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from demcmc.arrays import Floats
from demcmc.errors import DamageError, InputError, StorageError
from demcmc.storage.files import reading, write_bytes, writing
from demcmc.storage.identity import changes, same_but_for_rounding
from demcmc.storage.lock import Claim, locked
from demcmc.storage.records import Entry, Heading, Record, read_arrays, read_headings, write_records
from demcmc.storage.result import UNREADABLE, Result
from demcmc.storage.store import OVERWRITE_HINT, PUBLISHING_SHARE, damage_notice, work_folder
from demcmc.storage.study_file import StudyFile
from demcmc.storage.study_writing import Observed, Outline, as_days, write_study

_NO_TUNING = b"PK\x05\x06" + bytes(18)  # an archive without members. An empty file may be one that was cut short
_MADE_AGAIN = "The same command makes it again."
_NFS_MEMORY = 60  # seconds for which a client may go on believing that a name is missing


class Workspace(NamedTuple):
    """The run's folder, in which any rank may write."""

    folder: Path
    claim: Claim

    def fit_path(self, key: str) -> Path:
        return self.folder / f"{key}.nc"

    def save(self, records: Mapping[str, Record]) -> None:
        """Then the fits' own results are no longer needed."""
        write_records(self.folder / f"{next(iter(records))}.h5", self.claim, records)
        for key in records:
            self.fit_path(key).unlink(missing_ok=True)

    def save_tuning(self, key: str, tuning: bytes) -> None:
        """It is empty if the fit has none to hand on."""
        write_bytes(self.folder / f"{key}.npz", self.claim, tuning or _NO_TUNING)

    def tuned(self) -> set[str]:
        """The keys of the fits that have saved theirs. A listing makes NFS forget which names were missing."""
        names = os.listdir(self.folder)  # noqa: PTH208 - thousands of Paths would take far longer
        return {name.removesuffix(".npz") for name in names if name.endswith(".npz")}

    def tuning(self, key: str) -> bytes:
        """Of a fit that has saved it, perhaps on another node. A cold start in its place would give other draws."""
        path = self.folder / f"{key}.npz"
        for _ in range(_NFS_MEMORY + 1):
            with contextlib.suppress(FileNotFoundError):
                if _is_whole_archive(tuning := path.read_bytes()):
                    return b"" if tuning == _NO_TUNING else tuning
                raise DamageError(f"{path} is damaged. {_MADE_AGAIN}")
            time.sleep(1)
            self.tuned()
        raise StorageError(f"{path} is missing. {_MADE_AGAIN}")

    def damaged(self) -> list[Path]:
        """Of the segments, the tunings and the fits under way."""
        found = [path for path in self.folder.glob("*.h5") if not read_headings(path)]
        found += [path for path in self.folder.glob("*.npz") if not _is_whole_archive(path.read_bytes())]
        for path in self.folder.glob("*.nc"):
            try:
                with Result(path) as result:
                    result.state()
            except InputError:
                found.append(path)
        return found


def _is_whole_archive(data: bytes) -> bool:
    try:
        return zipfile.ZipFile(io.BytesIO(data)).testzip() is None
    except UNREADABLE:
        return False


def _same_rows(old: Observed, new: Observed, rows: slice | None) -> bool:
    """What is not by day, such as an average over the whole table, may change as the table grows."""
    old, new = old.rows(rows), new.rows(rows)
    if rows is None:
        return same_but_for_rounding(old.arrays, new.arrays)
    daily = ({name: array for name, array in each.arrays.items() if array.dims[0] == "day"} for each in (old, new))
    return list(as_days(old.coords["day"])) == list(as_days(new.coords["day"])) and same_but_for_rounding(*daily)


def _outdated(old: StudyFile, outline: Outline) -> list[Entry]:
    """The windows that end on the old data's last row, if that has changed, as an incomplete week's does."""
    found = []
    for variant, observed in outline.observed.items() if "window" in old.dims else ():
        last, before = [entry for entry in old.entries if entry.variant == variant][-1], old.observed(variant)
        is_at_end = last.rows is not None and last.rows.stop == len(before.coords["day"])
        if is_at_end and not _same_rows(before, observed, last.rows):
            found.append(last)
    return found


def _changes(old: StudyFile, outline: Outline) -> list[str]:
    """A phrase for each thing that differs, other than new days and their windows, and the last old row."""
    pairs = zip(old.identities.values(), outline.identities.values(), strict=False)
    if changed := next(filter(None, (changes(*pair, {}, {}) for pair in pairs)), None):
        return changed
    if list(old.variants) != list(outline.values):
        return ["the variants, or their order"]
    planned = {entry.key: entry for entry in outline.entries}
    for entry in old.entries:
        new = planned.get(entry.key)
        if new is None or (new.labels, new.rows) != (entry.labels, entry.rows):
            return [f"the data, which no longer have the same days for {entry.name}"]
    revised = {entry.variant for entry in _outdated(old, outline)}
    for variant, observed in outline.observed.items():
        stops = [e.rows.stop - (variant in revised) for e in old.entries if e.variant == variant and e.rows]
        if not _same_rows(old.observed(variant), observed, slice(max(stops)) if stops else None):
            return ["the data" + (", other than by new days at their end" if "window" in old.dims else "")]
    return []


def open_same_study(path: Path, outline: Outline) -> StudyFile:
    """The study at `path`. Any other file, or another job's result, is refused."""
    with contextlib.ExitStack() as stack:
        try:
            study = stack.enter_context(StudyFile(path))
        except InputError as failure:
            raise InputError(f"{failure} {OVERWRITE_HINT}") from None
        if changed := _changes(study, outline):
            raise InputError(
                f"{path} is the result of another study. Changed: {'; '.join(changed)}. {OVERWRITE_HINT}"
            )
        stack.pop_all()
        return study


class StudyStore:
    """Only rank 0 has one. `headings` are those of the fits that have been tried, by key."""

    def __init__(
        self, path: Path, outline: Outline, overwrite: bool, stack: contextlib.ExitStack, say: Callable[[str], None]
    ) -> None:
        """Lock the result until `stack` closes, and take up what it holds."""
        folder = work_folder(path)
        self.path, self._outline = folder.with_suffix(""), outline
        claim = stack.enter_context(locked(folder, path, say))
        self.headings: dict[str, Heading] = {}
        self._segments: dict[str, Path] = {}
        self._next_publication = 0.0
        self._is_published = self.path.exists() and not overwrite
        run, tunings = uuid.uuid4().hex, {}
        if self._is_published:
            with open_same_study(self.path, outline) as old:
                run, tunings = old.attrs["run"], old.tunings
                self.headings = {entry.key: old.heading(entry) for entry in old.entries if entry.facts}
                for entry in _outdated(old, outline):
                    say(f"The data's last row has changed, so the window {entry.name} is fitted again.")
                    run = uuid.uuid4().hex  # the old run's folder may hold work on that window
                    self.headings.pop(entry.key, None)
                    tunings.pop(entry.key, None)
        self.workspace = Workspace(folder / run, claim)
        try:
            self.workspace.folder.mkdir(exist_ok=True)
        except OSError as failure:
            raise StorageError(f"Cannot write beside {path}: {failure.strerror}.") from None
        for damaged in self.workspace.damaged():
            say(damage_notice(damaged))
            damaged.unlink()
        for key, tuning in tunings.items():
            self.workspace.save_tuning(key, tuning)
        self.collect()

    def collect(self) -> bool:
        """Take note of the segments that have come, and say whether any wait to be published."""
        for path in sorted(set(self.workspace.folder.glob("*.h5")) - set(self._segments.values())):
            if not (headings := read_headings(path)):
                raise DamageError(f"{path} is damaged. {_MADE_AGAIN}")
            for key, heading in headings.items():
                self.headings[key], self._segments[key] = heading._replace(layout=sys.intern(heading.layout)), path
        return bool(self._segments)

    def publication_is_due(self) -> bool:
        return time.monotonic() >= self._next_publication

    def publish(self, status: str, lasting: Collection[str]) -> None:
        """`lasting` are the keys of the fits whose tunings the file is to hold."""
        start, workspace = time.monotonic(), self.workspace
        tunings = {key: workspace.tuning(key) for key in sorted(workspace.tuned().intersection(lasting))}
        with contextlib.ExitStack() as stack, writing(self.path, workspace.claim) as (file, check):
            old = stack.enter_context(StudyFile(self.path)) if self._is_published else None
            read = _Reader(old, self._segments, self.headings, stack.enter_context(contextlib.ExitStack()), check)
            write_study(file, self._outline, self.headings, read, tunings)
            file.attrs.update(status=status, run=workspace.folder.name)
        for path in set(self._segments.values()):
            path.unlink(missing_ok=True)
        self._segments, self._is_published = {}, True
        self._next_publication = start + (time.monotonic() - start) / PUBLISHING_SHARE

    def tidy(self, *, finished: bool) -> None:
        """Remove what replaced runs have left; and once the study is finished, this run's folder too."""
        found = list(self.workspace.folder.parent.iterdir())
        self.workspace.claim.confirm()
        for path in found:
            if path.suffix == ".h5":
                path.unlink(missing_ok=True)
            elif re.fullmatch("[0-9a-f]{32}", path.name) and (finished or path != self.workspace.folder):
                shutil.rmtree(path, ignore_errors=True)


class _Reader:
    """The arrays of a fit, from its segment or else from the published file. One segment is open at a time."""

    def __init__(
        self,
        published: StudyFile | None,
        segments: Mapping[str, Path],
        headings: Mapping[str, Heading],
        stack: contextlib.ExitStack,
        before_reading: Callable[[], None],
    ) -> None:
        self._published, self._segments, self._headings = published, segments, headings
        self._stack, self._before_reading = stack, before_reading
        self._entries: dict[str, Entry] = {entry.key: entry for entry in published.entries} if published else {}
        self._open: tuple[Path | None, Any] = (None, None)

    def __call__(self, key: str) -> dict[str, Floats]:
        self._before_reading()
        if self._published and key not in self._segments:
            return self._published.arrays(self._entries[key])
        if self._open[0] != (path := self._segments[key]):
            self._stack.close()
            self._open = (path, self._stack.enter_context(reading(path)))
        return read_arrays(self._open[1], key, self._headings[key])
