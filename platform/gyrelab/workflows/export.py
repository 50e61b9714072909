"""Write a study's results in the formats that papers and other tools take."""

import contextlib
import tempfile
from pathlib import Path

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.files import write_atomically
from gyrelab.base.wording import counted
from gyrelab.console.terminal import Terminal
from gyrelab.formats.csv_export import write_csv_tables
from gyrelab.formats.csv_files import write_csv
from gyrelab.formats.ioh_files import write_ioh
from gyrelab.results.manifest import MANIFEST_FILE
from gyrelab.results.study_results import StudyResults
from gyrelab.study.grid import folder_name
from gyrelab.workflows.compare import open_comparison
from gyrelab.workflows.sources import local_folder, open_results

_MOST_NAMED_FILES = 10


def export_results(
    source: str,
    form: str,
    terminal: Terminal,
    output: Path | None = None,
    reference: str | None = None,
    tracking_uri: str | None = None,
) -> None:
    if reference is not None and form != "latex":
        raise InputError("reference= is only for --format latex")
    stored = local_folder(source)
    results = (stored and open_comparison(stored)) or open_results(source, tracking_uri)
    if results.trials.empty:
        raise InputError(f"no trial of {results.name} has finished yet")
    home = stored or Path("results", f"{folder_name(results.name)}-{source[:8]}")
    folder = output or home / "export" / form
    with tempfile.TemporaryDirectory(prefix="gyrelab-") as scratch:
        notices = [*results.notices, *_write(results, form, Path(scratch), reference)]
        names = _deliver(Path(scratch), folder, folder / f".gyrelab-{form}-files")
    if len(results.missing):
        notices.append(
            f"The results are incomplete: {counted(len(results.missing), 'trial')} missing."
        )
    for notice in notices:
        terminal.note(notice)
    listing = f": {', '.join(names)}" if len(names) <= _MOST_NAMED_FILES else ""
    terminal.say(f"Wrote {counted(len(names), 'file')} to {folder}{listing}")


def _write(results: StudyResults, form: str, folder: Path, reference: str | None) -> list[str]:
    """Write one format, and return what its user should be told."""
    if form == "ioh":
        return write_ioh(results.trials, folder)
    from gyrelab.analysis.study import analyze

    analysis = analyze(results.trials, results.missing)
    if form == "latex":
        from gyrelab.report.latex import write_latex

        return write_latex(analysis, folder, reference, results.notices)
    if form == "pdf":
        from gyrelab.report.figures import write_pdfs

        write_pdfs(results, folder, analysis)
    else:
        write_csv_tables(results, folder)
        for name in ("summary", "ranking", "pairwise", "head_to_head"):
            write_csv(getattr(analysis, name), folder / f"{name}.csv")
    return []


def _deliver(scratch: Path, folder: Path, record: Path) -> list[str]:
    """Replace the earlier export, which `record` lists, and touch nothing else.

    Its leftovers must go: a reader of IOHprofiler files would load them with the new ones.
    """
    names = sorted(p.relative_to(scratch).as_posix() for p in scratch.rglob("*") if p.is_file())
    try:
        if (folder / MANIFEST_FILE).exists():
            raise InputError(f"{folder} is a study's own output folder: choose another output")
        earlier = set(record.read_text("utf-8", "replace").splitlines() if record.exists() else ())
        for name in names:
            if name not in earlier and (folder / name).exists():
                raise InputError(
                    f"{folder} holds a {name} that export did not write, and would lose it: "
                    "choose another output"
                )
        write_atomically(record, "\n".join(sorted(earlier.union(names))).encode())
        for name in names:
            write_atomically(folder / name, (scratch / name).read_bytes())
        for name in earlier.difference(names):
            _remove(folder / name, folder)
    except OSError as error:
        raise GyrelabError(f"cannot export to {folder}: {error.strerror}") from error
    write_atomically(record, "\n".join(names).encode())
    return names


def _remove(file: Path, folder: Path) -> None:
    """Remove a file inside `folder`, and the subfolders that this empties."""
    file, folder = file.resolve(), folder.resolve()
    if folder in file.parents and file.is_file():
        file.unlink()
        with contextlib.suppress(OSError):
            for parent in file.parents[: file.parents.index(folder)]:
                parent.rmdir()
