"""Judge a paper's claims."""

from collections.abc import Mapping
from math import inf

from gyrelab.papers.evidence import Evidence, NotTestableError
from gyrelab.papers.paper import Claim, Paper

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
