"""Decide who leads, or why nobody does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gyrelab.analysis.cautions import cautions
from gyrelab.analysis.centre_bias import CentreBias
from gyrelab.analysis.evidence import Evidence
from gyrelab.analysis.findings import details, nothing_to_rank
from gyrelab.analysis.verdict import FUNCTIONS, PROBLEM, STUDY, Claim, Verdict
from gyrelab.base.wording import counted, listed


def judge(study: Evidence) -> Verdict:
    bias, ranks = CentreBias.of(study), study.ranked
    verdict = Verdict(None, [], [], cautions(study, bias), _claims(study), ranks.to_dict())
    ran = [study.scores.algorithms[i] for i in np.flatnonzero(study.scores.counts.any(axis=0))]
    beaten = {worse for _, worse in verdict.beaten}
    unbeaten = [name for name in (ranks.index if len(ranks) else ran) if name not in beaten]
    verdict = replace(verdict, best_group=unbeaten)
    if sentences := nothing_to_rank(study):
        return replace(verdict, findings=sentences)

    tops = list(ranks.index[ranks == ranks.iloc[0]])
    met_all = tops[:1] if study.claims.pairs.untested else tops
    top = next((name for name in met_all if name in unbeaten), tops[0])
    place = _first_place(study, tops)
    may_benefit = bias.may_benefit(top)
    if bias_reason := bias.explain_lead(top, may_benefit):
        headline = f"No clear leader: {place}, but {bias_reason}."
    elif reason := _why_no_leader(study, verdict, top):
        reason = reason.removeprefix(f"{top} ") if len(tops) == 1 else reason
        headline = f"No clear leader: {place}, but {reason}."
    else:
        verdict = replace(verdict, leader=top)
        headline = _lead(study, top)
    if may_benefit:
        headline += " Centred optima can flatter an algorithm: check with shift=0.2."
    return replace(verdict, findings=[headline, *details(study, verdict, top)])


def _claims(study: Evidence) -> list[Claim]:
    names, pairs, found = study.scores.algorithms, study.claims.pairs, study.claims
    cases = [
        (problem, None if pd.isna(dimension) else int(dimension))
        for problem, dimension in study.scores.cases[["problem", "dimension"]].to_numpy(object)
    ]
    claims = []
    for name, scope in (STUDY, found.study), (FUNCTIONS, found.functions), (PROBLEM, found.problem):
        for at in zip(*np.nonzero(scope.side), strict=True):
            both = names[pairs.first[at[-1]]], names[pairs.second[at[-1]]]
            better, worse = both[:: scope.side[at]]
            case = cases[at[0]] if name == PROBLEM else (None, None)
            claims.append(Claim(name, better, worse, float(scope.p[at]), *case))
    return claims


def _first_place(study: Evidence, tops: list[str]) -> str:
    who, cases = f"{listed(tops, 6)} {'has' if len(tops) == 1 else 'share'}", study.ranked_cases
    if len(cases) > 1:
        return f"{who} the best mean rank ({study.ranked.iloc[0]:.2f} over {_extent(study)})"
    what = "median" if study.scores.counts.max() > 1 else "value"
    return f"{who} the best {what} on {cases['label'].iloc[0]}"


def _extent(study: Evidence) -> str:
    cases = study.ranked_cases
    if 1 < (functions := cases["function"].nunique()) < len(cases):
        return f"{functions:,} functions in {len(cases):,} problems"
    return f"{len(cases):,} problems"


def _lead(study: Evidence, top: str) -> str:
    cases, rest = study.ranked_cases, study.ranked.drop(top)
    if len(cases) == 1:
        return f"{top} leads on {cases['label'].iloc[0]}, ahead of {listed(rest.index, 3)}."
    behind = listed(f"{name} ({rank:.2f})" for name, rank in rest.iloc[:2].items())
    return (
        f"{top} leads on these {_extent(study)}, with a mean rank of {study.ranked[top]:.2f}, "
        f"followed by {behind}."
    )


def _why_no_leader(study: Evidence, verdict: Verdict, top: str) -> str:
    """Say what keeps the first by mean rank from leading."""
    others = [name for name in study.ranked.index if name != top]
    if betters := [name for name in others if (name, top) in verdict.beaten]:
        return f"{top} is significantly worse than {listed(betters, 6)}, head to head"
    undecided = [name for name in others if (top, name) not in verdict.beaten]
    record = study.head_to_head_of(top).set_index("opponent").loc[undecided]
    for opponent, row in record[record["withheld"] == "disputed"].iterrows():
        ahead, behind = (top, opponent)[:: 1 if row["better"] > row["worse"] else -1]
        return (
            f"the measures disagree: {ahead} has the better median on "
            f"{max(row['better'], row['worse'])} of {row['better'] + row['equal'] + row['worse']} "
            f"functions, while {behind} wins more of the trials over all problems"
        )
    if len(cycle := record.index[record["withheld"] == "circular"]):
        return f"{top} stands in a circle with {listed(cycle, 6)}, in which each beats the next"
    for opponent in undecided:
        won, lost = (
            sum(claim[:3] == (PROBLEM, *pair) for claim in verdict.claims)
            for pair in ((top, opponent), (opponent, top))
        )
        if lost > won:
            return (
                f"{top} cannot be told apart from {opponent} overall: it is significantly worse on "
                f"{counted(lost, 'problem')}, and significantly better on {won or 'none'}"
            )
    if len(undecided) == len(others) > 3:
        return f"{top} cannot be told apart from any of the other {len(others):,}"
    return f"{top} cannot be told apart from {listed(undecided, 8, 'or')}" if undecided else ""
