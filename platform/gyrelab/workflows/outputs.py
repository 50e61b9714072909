"""The files that people read: tables, a figure and the report, all made from the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gyrelab.analysis.study import Analysis, analyze
from gyrelab.base.files import write_atomically
from gyrelab.formats.csv_files import write_csv
from gyrelab.report.audit import audit_extras
from gyrelab.report.extras import Extras
from gyrelab.report.figures import convergence_overview
from gyrelab.report.html import write_report
from gyrelab.report.page import Section
from gyrelab.report.reproduction import reproduction_extras
from gyrelab.report.tune_outputs import tune_extras
from gyrelab.results.manifest import Manifest
from gyrelab.results.study_results import StudyResults
from gyrelab.results.tables import as_parquet


@dataclass(frozen=True)
class Outputs:
    analysis: Analysis
    extras: Extras
    files: list[str]


def write_outputs(manifest: Manifest, results: StudyResults, folder: Path) -> Outputs:
    write_atomically(folder / "trials.parquet", as_parquet(results.trials))
    extras = _extras(manifest, results)
    for name, table in extras.tables.items():
        write_csv(table, folder / name)
    for name, text in extras.texts.items():
        write_atomically(folder / name, text.encode())
    analysis = write_verdict(results, folder, extras.sections, extras.findings)
    write_atomically(folder / "convergence.png", convergence_overview(results, analysis))
    files = ["trials.parquet", "summary.csv", "ranking.csv", "convergence.png", "report.html"]
    return Outputs(analysis, extras, [*files, *extras.tables, *extras.texts])


def write_verdict(
    results: StudyResults,
    folder: Path,
    sections: Sequence[Section] = (),
    findings: Sequence[str] = (),
) -> Analysis:
    """Write summary.csv, ranking.csv and report.html."""
    analysis = analyze(results.trials, results.missing)
    if findings:
        analysis = analysis.with_findings(findings)
    write_csv(analysis.summary, folder / "summary.csv")
    write_csv(analysis.ranking, folder / "ranking.csv")
    write_report(results, folder / "report.html", analysis, sections)
    return analysis


def _extras(manifest: Manifest, results: StudyResults) -> Extras:
    match manifest.kind:
        case "audit":
            return audit_extras(results.trials)
        case "reproduce":
            return reproduction_extras(manifest.details)
        case "tune":
            return tune_extras(results, manifest.details)
    return Extras()
