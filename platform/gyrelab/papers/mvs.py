"""The claims of the modified vortex search paper. Our copy has its prose, and not its Table 2."""

import numpy as np

from gyrelab.papers import rules
from gyrelab.papers.evidence import Case, Evidence
from gyrelab.papers.paper import Claim, Outcome, Paper, Part, Rule
from gyrelab.papers.rules import named

_CASES = [Case(f"vortex7/f{number}") for number in range(1, 8)]
_REPAIRS = ("independent", "shared")
_ZERO = 1e-16  # the paper's own
_BELOW_TRAPS = 1e-3  # the lowest trap is Griewank's, at 0.0074


def _trapped(algorithm: str) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        count = sum(bool(evidence(algorithm, case).errors.mean() > rules.ZERO) for case in _CASES)
        return Outcome(f"{count} of 7", count == 7)

    return Rule("Its mean error is above 1e-8 on each function.", apply)


def _escapes(algorithm: str) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        held = [c for c in _CASES if np.median(evidence(algorithm, c).errors) >= _BELOW_TRAPS]
        return Outcome(f"{7 - len(held)} of 7" + f"; not {named(held)}" * bool(held), not held)

    return Rule("Its median error is below 0.001 on each function.", apply)


def _claims(repair: str) -> list[Claim]:
    vs, few, many = (f"{name}(repair={repair})" for name in ("vs", "mvs50", "mvs250"))
    pairs = [(few, vs), (many, few)]
    pairs += [(mvs, other) for mvs in (few, many) for other in ("spso2011", "abc")]
    return [
        Claim(f"{vs} misses the optima", "7 of 7", _trapped(vs)),
        Claim(f"{few} escapes the local minima", "7 of 7", _escapes(few)),
        *(
            Claim(
                f"{first} beats {second}", "better", rules.wins_more(first, second, _CASES, _ZERO)
            )
            for first, second in pairs
        ),
    ]


def _time(first: str, second: str, max_ratio: float, published: str) -> Claim:
    return Claim(
        f"The running time of {first} against {second}",
        published,
        rules.time_ratio_below(max_ratio, first, second, _CASES),
        note="This times our NumPy code; the paper timed MATLAB code.",
    )


_OF_COMPARISON = [
    *(claim for repair in _REPAIRS for claim in _claims(repair)),
    _time("mvs50(repair=independent)", "vs(repair=independent)", 1.5, "slightly higher"),
    _time("mvs250(repair=independent)", "spso2011", 1, "lower"),
    _time("mvs250(repair=independent)", "abc", 1, "lower"),
    Claim("The figures of Table 2 and Figure 7", "", "Our copy of the paper lacks them."),
]
_QUICK = {"seeds": 6, "iterations": 1000}  # the fewest seeds at which a test can find a win

PAPER = Paper(
    name="mvs",
    source="Doğan (2016), on modified vortex search",
    reading="Our copy lacks the equations and Table 2. How the centres move is unconfirmed, and so "
    "is the repair of points outside the box, so each claim is judged under both repair rules.",
    proposed=tuple(f"mvs50(repair={repair})" for repair in _REPAIRS),
    batch=50,
    parts=(
        Part("comparison", 80_000, _OF_COMPARISON, quick=_QUICK, enough_seeds=8),
        Part("equal", 75_000, quick=_QUICK),
        Part("shifted", 75_000, quick=_QUICK),
    ),
)
