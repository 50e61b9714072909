"""A reproduction in sentences and rows, from the details that its study stores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from gyrelab.base.wording import counted, listed
from gyrelab.papers.paper import CONTROLS
from gyrelab.papers.verdicts import VERDICTS

Details = Mapping[str, Any]
Rows = Sequence[Mapping[str, Any]]

_CONDITIONS = {"equal": "at equal evaluations", "shifted": "shifted"}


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
