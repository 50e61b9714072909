"""The claims of the CLSSA paper. Our copy has its prose, and none of its tables."""

from collections.abc import Sequence

import numpy as np

from gyrelab.base.wording import listed
from gyrelab.papers import rules
from gyrelab.papers.evidence import Case, Evidence
from gyrelab.papers.paper import Claim, Outcome, Paper, Part, Rule
from gyrelab.papers.rules import mean_and_deviation, named, places

_F = {number: Case(f"classic23/f{number}") for number in range(1, 24)}
_ALL = list(_F.values())
_COMPARED = (
    *("clssa", "sparrow", "woa", "beetle_swarm", "pso", "gsa", "hho"),
    *("gwo", "sca", "mvo", "mfo", "bbo", "fpa"),
)
_ALONE = {"chaos_only": "CLSSA-1", "spiral_only": "CLSSA-2", "step_only": "CLSSA-3"}
# On how many of the 23 functions each map is said to do no worse than plain sparrow search.
_MAPS = {
    "chebyshev": 17,
    "circle": 17,
    "gauss": 15,
    "iterative": 17,
    "logistic": 16,
    "piecewise": 16,
    "sine": 16,
    "singer": 14,
    "sinusoidal": 15,
    "tent": 15,
}
_LABELS = {name: f"chaotic(chaotic_map={name})" for name in _MAPS}
_LOST = "Our copy of the paper lacks them."
_MACHINE_ZERO = 1e-15  # Ackley's formula can round to this at its optimum


def _places(claimed: dict[str, int], number: int, where: str = "") -> Claim:
    return Claim(
        f"{where}{' and '.join(claimed)} {'lead' if len(claimed) > 1 else 'leads'} on f{number}",
        "place of 13: " + named(f"{name} {place}" for name, place in claimed.items()),
        rules.takes_places(claimed, _COMPARED, _F[number]),
    )


def _best_mean_rank(statement: str, best: str, compared: Sequence[str]) -> Claim:
    others = [name for name in compared if name != best]
    return Claim(statement, "first", rules.ranks_above([best], others, compared, _ALL))


def _above_sparrow(subject: str, label: str, compared: Sequence[str]) -> Claim:
    rule = rules.ranks_above([label], ["sparrow"], compared, _ALL)
    return Claim(f"{subject} ranks above sparrow", "a better mean rank", rule)


def _beats(better: list[str], worse: list[str], number: int, note: str = "") -> Claim:
    statement = f"{listed(better)} {'beat' if len(better) > 1 else 'beats'} {listed(worse)}"
    pairs, rule = len(better) * len(worse), rules.lower_means(better, worse, _F[number])
    return Claim(f"{statement} on f{number}", f"{pairs} of {pairs}", rule, note)


def _gains(orders: int, number: int) -> Claim:
    def apply(evidence: Evidence) -> Outcome:
        plain, improved = (evidence(name, _F[number]).errors for name in ("sparrow", "clssa"))
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.log10([mean_and_deviation(errors)[0] for errors in (plain, improved)])
            bests = np.log10([plain.min(), improved.min()])
            by_mean, by_best = means[0] - means[1], bests[0] - bests[1]
        best = "its best run is exact" if by_best == np.inf else f"{by_best:.1f} by best run"
        holds = bool(by_mean >= orders - 2)
        note = "Only the best run gains that much." * bool(not holds and by_best >= orders - 2)
        return Outcome(f"{by_mean:.1f} by mean; {best}", holds, note)

    return Claim(
        f"clssa gains orders of magnitude over sparrow on f{number}",
        str(orders),
        Rule("The mean error gains at most two orders fewer.", apply),
    )


def _first_places(evidence: Evidence) -> Outcome:
    found = [places(evidence, _COMPARED, case)["clssa"] for case in _ALL]
    first, alone = sum(place[0] == 1 for place in found), found.count((1, 1))
    return Outcome(f"{first} of 23, {alone} of them alone", first >= 10)


def _optimal_design(design: str, variants: Sequence[str]) -> Claim:
    def apply(evidence: Evidence) -> Outcome:
        shown, gaps, infeasible = [], [], 0
        for variant in variants:
            sample = evidence("clssa", Case(variant))
            optimum = sample.trials["optimum"].iloc[0]
            gaps.append(sample.errors.min() / optimum)
            shown.append(
                f"{variant} {sample.values.min():.6g} ({gaps[-1]:.3%} above {optimum:.6g})"
            )
            infeasible += int((~sample.trials["feasible"]).sum())
        note = f"{infeasible} runs found no feasible design." if infeasible else ""
        return Outcome("; ".join(shown), bool(min(gaps) <= 0.001), note)

    return Claim(
        f"clssa finds the optimal {design}",
        "the optimal value",
        Rule("The best run is within 0.1% of the known optimum, in either variant.", apply),
    )


_OF_COMPARISON = [
    _best_mean_rank("clssa has the best mean rank of the 13", "clssa", _COMPARED),
    Claim(
        "clssa is the best of the 13 on about half the functions",
        "12 of 23",
        Rule("By mean, it is first on at least 10, alone or shared.", _first_places),
    ),
    Claim(
        "clssa is never worse than sparrow",
        "23 of 23",
        rules.no_worse_on(23, 2, "clssa", "sparrow", _ALL),
    ),
    Claim(
        "clssa converges faster than sparrow",
        "23 of 23",
        rules.converges_faster(21, "clssa", "sparrow", _ALL),
    ),
    *(
        Claim(
            f"clssa reaches the exact optimum of f{number}",
            "in every run",
            rules.every_run_within(0, ["clssa"], [_F[number]]),
        )
        for number in (1, 2, 3, 4, 6)
    ),
    *(_gains(orders, number) for number, orders in ((5, 19), (12, 17), (13, 11))),
    *(_places({"clssa": 1}, number) for number in (1, 2, 3, 4, 6, 12, 13, 19, 21, 23)),
    _places({"hho": 1, "clssa": 2}, 7),
    _places({"gsa": 1, "clssa": 2}, 22),
    _beats(["gsa", "pso", "bbo", "mfo"], ["clssa"], 8),
    Claim(
        "clssa, sparrow and hho reach the optimum of f9 to f11",
        "in every run",
        rules.every_run_within(_MACHINE_ZERO, ["clssa", "sparrow", "hho"], _ALL[8:11]),
    ),
    _beats(["clssa"], ["sparrow", "woa", "gsa", "gwo", "bbo"], 14),
    Claim(
        "clssa and sparrow can reach the optimum of f15",
        "2 of 2",
        rules.some_run_within(1e-6, ["clssa", "sparrow"], _F[15]),
    ),
    Claim(
        "Every algorithm can reach the optimum of f16",
        "13 of 13",
        rules.some_run_within(1e-4, _COMPARED, _F[16]),
    ),
    _beats(
        ["clssa"],
        ["woa", "hho", "gsa", "sca", "mvo", "bbo", "fpa"],
        17,
        note="The paper's CSA is read as SCA.",
    ),
    Claim(
        "The order of the standard deviations on f16 and f18",
        "clssa second and fourth",
        "Where every run ends at the optimum, rounding decides that order.",
    ),
    Claim("The figures of Tables 3 to 9", "", _LOST),
]
_WITH_MAPS = ["sparrow", *_LABELS.values()]
_OF_MAPS = [
    _best_mean_rank(
        "The iterative map has the best mean rank of the 11", _LABELS["iterative"], _WITH_MAPS
    ),
    *(
        _above_sparrow(f"The {name} map", _LABELS[name], _WITH_MAPS)
        for name in ("circle", "gauss", "iterative", "logistic", "sine")
    ),
    *(
        Claim(
            f"The {name} map is no worse than sparrow on most functions",
            f"{count} of 23",
            rules.no_worse_on(count, 2, _LABELS[name], "sparrow", _ALL),
        )
        for name, count in _MAPS.items()
    ),
]
_ABLATED = ["clssa", "sparrow", *_ALONE]
_OF_ABLATION = [
    _best_mean_rank(
        "All three strategies together have the best mean rank of the five", "clssa", _ABLATED
    ),
    *(_above_sparrow(f"{label} ({name})", label, _ABLATED) for label, name in _ALONE.items()),
]
_AT_100 = "At d = 100, "
_OF_D100 = [
    *(_places({"clssa": 1}, number, _AT_100) for number in (1, 2, 3, 4, 5, 6, 12, 13)),
    _places({"hho": 1, "clssa": 2}, 7, _AT_100),
    _places({"hho": 1, "clssa": 3}, 8, _AT_100),
    Claim(
        f"{_AT_100}clssa and sparrow reach the optimum of f9 to f11",
        "in every run",
        rules.every_run_within(_MACHINE_ZERO, ["clssa", "sparrow"], _ALL[8:11]),
    ),
]
_OF_ENGINEERING = [
    _optimal_design("pressure vessel", ["pressure_vessel", "pressure_vessel_continuous"]),
    _optimal_design("spring", ["spring"]),
    _optimal_design("welded beam", ["welded_beam", "welded_beam_j4"]),
    Claim("The designs of 15 other algorithms, in Tables 10 to 12", "", _LOST),
]
_FEW_SEEDS = {"seeds": 2}

PAPER = Paper(
    name="clssa",
    source="Tang, Zhou, Han and Xie (2021), on chaos sparrow search",
    reading="Our copy lacks every table and Eq. 4, 5 and 8, so the spiral, the adaptive step and "
    "the maps' constants are unconfirmed. The other algorithms have gyrelab's default parameters.",
    proposed=("clssa",),
    batch=50,
    parts=(
        Part("comparison", 300, _OF_COMPARISON, quick=_FEW_SEEDS),
        Part("maps", 300, _OF_MAPS, quick=_FEW_SEEDS),
        Part("ablation", 140, _OF_ABLATION, quick=_FEW_SEEDS),
        Part("d100", 350, _OF_D100, quick=_FEW_SEEDS),
        Part("engineering", 15, _OF_ENGINEERING),
        Part("equal", 270, quick=_FEW_SEEDS),
        Part("shifted", 270, quick=_FEW_SEEDS),
    ),
)
