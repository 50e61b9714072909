"""Judge a paper's claims, and sum up the verdicts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

from gyrelab.base.wording import counted, listed
from gyrelab.papers.evidence import Evidence, NotTestableError
from gyrelab.papers.paper import CONTROLS, Claim, Paper

Details = Mapping[str, Any]
Rows = Sequence[Mapping[str, Any]]

_CONDITIONS = {"equal": "at equal evaluations", "shifted": "shifted"}
REPRODUCED, NOT_REPRODUCED, NOT_TESTABLE = "reproduced", "not reproduced", "not testable"
VERDICTS = (REPRODUCED, NOT_REPRODUCED, NOT_TESTABLE)
COLUMNS = ("claim", "published", "measured", "verdict", "rule", "note", "part", "kind", "scale")


def judge(paper: Paper, evidence: Mapping[str, Evidence], scale: str) -> list[dict[str, str]]:
    """Give a row a claim. `evidence` holds the parts that were run, by name."""
    rows = []
    for part in paper.parts:
        for claim in part.claims:
            measured, verdict, note = _judge(claim, evidence.get(part.name), part.enough_seeds)
            rule = "" if isinstance(claim.rule, str) else claim.rule.text
            notes = " ".join(filter(None, (note, claim.note)))
            kind = "figure" if claim.is_figure else "statement"
            row = claim.statement, claim.published, measured, verdict, rule, notes, part.name
            rows.append(dict(zip(COLUMNS, (*row, kind, scale), strict=True)))
    return rows


def _judge(
    claim: Claim, evidence: Evidence | None, enough_seeds: int | None
) -> tuple[str, str, str]:
    if isinstance(claim.rule, str):
        return "", NOT_TESTABLE, claim.rule
    if evidence is None:
        return "", NOT_TESTABLE, "This part was not run."
    evidence.reset()
    try:
        outcome = claim.rule.apply(evidence)
    except NotTestableError as reason:
        return "", NOT_TESTABLE, str(reason)
    seeds = evidence.seeds
    if evidence.shortened or (seeds and seeds[0] < (enough_seeds or inf)):
        hint = {True: "meet the rule", False: "do not meet the rule", None: "are too noisy"}
        note = f"Reduced trials cannot judge it; these {hint[outcome.holds]}. {outcome.note}"
        return outcome.measured, NOT_TESTABLE, note.strip()
    verdicts = {True: REPRODUCED, False: NOT_REPRODUCED, None: NOT_TESTABLE}
    basis = f"Judged on {seeds[0]} of the {seeds[1]} seeds. " if seeds else ""
    return outcome.measured, verdicts[outcome.holds], (basis + outcome.note).strip()


def summary_sentences(details: Details) -> list[str]:
    claims = details["claims"]
    tallies = [
        f"Of {counted(len(rows), kind)}: {tally(rows)}."
        for kind in ("statement", "figure")
        if (rows := [row for row in claims if row["kind"] == kind])
    ]
    sentences = [
        " ".join(tallies),
        *control_sentences(details),
        f"The source is {details['source']}. {details['reading']} So a miss means only that a "
        "claim was not reproduced under this reading.",
    ]
    if details["reduction"]:
        sentences.append(
            f"This run is reduced: {details['reduction']}. It judges only the claims whose trials "
            "ran their whole budget, with enough seeds."
        )
    if failed := [f"{p['failed']:,} in {p['part']}" for p in details["parts"] if p["failed"]]:
        sentences.append(f"Trials failed: {listed(failed)}. No claim that needs them is judged.")
    return sentences


def tally(rows: Rows) -> str:
    counts = Counter(row["verdict"] for row in rows)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def condition_names(details: Details) -> dict[str, str]:
    parts = dict.fromkeys(row["part"] for row in details["standings"])
    return {part: _CONDITIONS.get(part, "in the protocol") for part in parts}


def standing_rows(details: Details) -> list[dict[str, str]]:
    conditions = condition_names(details)
    rows: dict[str, dict[str, str]] = {}
    for part, condition in conditions.items():
        standings = [row for row in details["standings"] if row["part"] == part]
        for row in sorted(standings, key=lambda row: row["place"]):
            blank = {"algorithm": row["algorithm"], **dict.fromkeys(conditions.values(), "–")}
            entry = f"{row['place']} · {row['mean_rank']:.2f} · {row['solved']}/{row['problems']}"
            failed = f" · {row['failed']:,} failed" if row["failed"] else ""
            rows.setdefault(row["algorithm"], blank)[condition] = entry + failed
    return list(rows.values())


def control_sentences(details: Details) -> list[str]:
    standings, conditions = details["standings"], condition_names(details)
    if not set(conditions) & set(CONTROLS):
        return []
    sizes = Counter(row["part"] for row in standings)
    sentences = []
    for algorithm in details["proposed"]:
        own = [row for row in standings if row["algorithm"] == algorithm]
        if not own:
            continue
        places = (f"{r['place']} of {sizes[r['part']]} {conditions[r['part']]}" for r in own)
        solved = listed(row["solved"] for row in own)
        sentences.append(
            f"{algorithm} takes place {listed(places)}. It solves {solved} of "
            f"{counted(own[0]['problems'], 'problem')}."
        )
    return sentences
