"""The claims of the HPSO-SSM paper."""

from collections.abc import Sequence

import numpy as np

from gyrelab.papers import rules
from gyrelab.papers.evidence import Case, Evidence
from gyrelab.papers.paper import Claim, Outcome, Paper, Part, Rule
from gyrelab.papers.rules import is_lower, mean_value, named

# The paper's tables give the mean and standard deviation of 30 runs.
ZERO = (0.0, 0.0)

# By function of highdim24, at d = 30: PSO, then HPSO-SSM.
TABLE_2 = {
    1: ((1.67e3, 3.73e3), ZERO),
    2: ((4.47e2, 4.45e2), ZERO),
    3: ((3.04e1, 1.49e1), ZERO),
    4: ((2.04e4, 1.01e4), ZERO),
    5: ((2.92e1, 8.04), ZERO),
    6: ((1.87e4, 3.57e4), (2.90e1, 1.53e-2)),
    7: ((1.67e3, 3.73e3), ZERO),
    8: ((2.24, 5.14), ZERO),
    9: ((1.49e1, 5.26), (1.24e1, 9.40e-1)),
    10: (ZERO, ZERO),
    11: ((2.67e1, 2.16), ZERO),
    12: ((1.00, 1.52), ZERO),
    13: ((1.21e1, 3.07e1), ZERO),
    14: ((3.66e1, 5.19e1), (5.77e1, 1.99)),
    15: ((3.02, 3.27), ZERO),
    16: ((2.91e-1, 2.14e-1), ZERO),
    17: ((3.43e2, 1.06e2), ZERO),
    18: ((2.99, 8.96e-1), ZERO),
    19: ((1.59, 1.51), (2.99, 2.03e-2)),
    20: ((9.69e7, 1.05e8), ZERO),
    21: (ZERO, ZERO),
    22: ((1.48, 1.63), (9.30e-2, 2.84e-1)),
    23: ((3.63e-1, 7.88e-2), (2.09e-1, 1.97e-1)),
    24: ((3.70e1, 9.96), ZERO),
}

# HPSO-SSM alone, at each of these dimensions. The rows not listed are 0 throughout.
DIMENSIONS = (100, 500, 1000, 5000)
TABLE_3 = dict.fromkeys(TABLE_2, (ZERO, ZERO, ZERO, ZERO)) | {
    5: (ZERO, ZERO, (6.65, 2.49e1), (1.33e1, 3.40e1)),
    6: ((9.90e1, 2.56e-2), (4.99e2, 2.99e-2), (9.99e2, 3.07e-2), (5.00e3, 1.50e-1)),
    9: ((4.60e1, 2.16), (2.40e2, 3.97), (4.90e2, 7.18), (2.47e3, 1.32e1)),
    10: (ZERO, ZERO, (3.44e-1, 8.77e-1), (8.90e-1, 1.78)),
    14: ((1.99e2, 3.53), (9.98e2, 1.91e-1), (1.99e3, 3.08e1), (1.04e4, 1.44e3)),
    19: ((9.99, 1.41e-2), (5.00e1, 2.80e-3), (1.00e2, 5.22e-3), (5.00e2, 8.51e-3)),
    22: ((7.74e-2, 2.92e-1), ZERO, ZERO, ZERO),
    23: ((1.36e-1, 2.10e-1), (1.86e-1, 2.30e-1), (3.14e-1, 2.24e-1), (3.30e-1, 2.33e-1)),
}

_EASOM = 21
_PLATEAU = "The 0 of f21, Easom's function, is its plateau. Its minimum is −1."


def _case(number: int, dimension: int | None = None) -> Case:
    return Case(f"highdim24/f{number}", dimension)


_CASES = [_case(number) for number in TABLE_2]


def _figure(
    table: int, algorithm: str, number: int, dimension: int, printed: tuple[float, float]
) -> Claim:
    case = _case(number, dimension)
    return Claim(
        f"Table {table}: {algorithm} on {case}",
        "{:.3g} ± {:.3g}".format(*printed),
        rules.same_mean(algorithm, case, *printed),
        note=_PLATEAU if number == _EASOM else "",
        is_figure=True,
    )


def _reaches_zero(numbers: Sequence[int], dimensions: Sequence[int]) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        cases = [_case(number, dimension) for number in numbers for dimension in dimensions]
        missed = [c for c in cases if abs(mean_value(evidence, "hpso_ssm", c)) > rules.ZERO]
        count = len(numbers) - len({case.function for case in missed})
        return Outcome(f"{count} of those" + f"; not {named(missed)}" * bool(missed), not missed)

    return Rule("On each of those functions, our mean is within 1e-8 of 0.", apply)


def _orders_better(evidence: Evidence) -> Outcome:
    def mean(algorithm: str, case: Case) -> float:
        return max(mean_value(evidence, algorithm, case), rules.ZERO)

    count = sum(mean("pso", case) >= 100 * mean("hpso_ssm", case) for case in _CASES)
    return Outcome(f"{count} of 24", count > 12)


def _where_pso_is_better(evidence: Evidence) -> Outcome:
    better = [
        case
        for case in _CASES
        if is_lower(mean_value(evidence, "pso", case), mean_value(evidence, "hpso_ssm", case))
    ]
    return Outcome(named(better), better == [_case(14), _case(19)])


def _worse_in_high_dimensions(evidence: Evidence) -> Outcome:
    cases = [_case(number, dimension) for number in (5, 10) for dimension in DIMENSIONS]
    missed = [case for case in cases if mean_value(evidence, "hpso_ssm", case) > rules.ZERO]
    expected = [_case(number, dimension) for number in (5, 10) for dimension in (1000, 5000)]
    return Outcome(f"misses 0 on: {named(missed)}", missed == expected)


def _same_speed(evidence: Evidence) -> Outcome:
    samples = [evidence("hpso_ssm", _case(16, dimension)) for dimension in DIMENSIONS]
    spent = [float(np.median(sample.evaluations_to(rules.ZERO))) for sample in samples]
    measured = "; ".join(f"{count:,.0f}" for count in spent) + " evaluations"
    return Outcome(measured, max(spent) < 2 * min(spent))


_ZERO_AT_30 = [number for number, (_, hpso_ssm) in TABLE_2.items() if hpso_ssm == ZERO]
_ALWAYS_ZERO = [number for number, row in TABLE_3.items() if set(row) == {ZERO}]

_OF_TABLE_2 = [
    Claim(
        "At d = 30, hpso_ssm reaches 0 on all but six functions",
        f"{len(_ZERO_AT_30)} of 24",
        _reaches_zero(_ZERO_AT_30, [30]),
    ),
    Claim(
        "hpso_ssm and pso reach the optimum of f21",
        "0, given as the optimum",
        rules.every_run_within(rules.ZERO, ["hpso_ssm", "pso"], [_case(_EASOM)]),
        note=_PLATEAU,
    ),
    Claim(
        "hpso_ssm beats pso by orders of magnitude",
        "on most functions",
        Rule(
            "On more than half the functions, pso's mean is at least 100 times as high. Means "
            "are floored at 1e-8.",
            _orders_better,
        ),
    ),
    Claim(
        "pso is better on two functions only",
        "f14, f19",
        Rule("pso has the lower mean on those two, and on no other.", _where_pso_is_better),
    ),
    Claim(
        "hpso_ssm converges faster than pso",
        "on almost every function",
        rules.converges_faster(20, "hpso_ssm", "pso", _CASES),
    ),
    *(_figure(2, "hpso_ssm", number, 30, row[1]) for number, row in TABLE_2.items()),
    *(_figure(2, "pso", number, 30, row[0]) for number, row in TABLE_2.items()),
]
_OF_TABLE_3 = [
    Claim(
        "hpso_ssm reaches 0 on most functions at every d up to 5000",
        f"{len(_ALWAYS_ZERO)} of 24",
        _reaches_zero(_ALWAYS_ZERO, DIMENSIONS),
    ),
    Claim(
        "On f5 and f10, hpso_ssm reaches 0 only up to d = 500",
        "misses 0 at d = 1000 and 5000",
        Rule("Our mean is above 1e-8 at those dimensions only.", _worse_in_high_dimensions),
    ),
    Claim(
        "On f16, hpso_ssm converges as fast at d = 100, 500, 1000 and 5000",
        "about the same speed",
        Rule(
            "The median evaluations to reach 1e-8 differ by less than a factor of 2.", _same_speed
        ),
    ),
    *(
        _figure(3, "hpso_ssm", number, dimension, printed)
        for number, row in TABLE_3.items()
        for dimension, printed in zip(DIMENSIONS, row, strict=True)
    ),
]

PAPER = Paper(
    name="hpso_ssm",
    source="Duarte and de Carvalho (2020), on particle swarm with a spiral-shaped mechanism",
    reading="Several formulas are misprinted in our copy, and we ran a corrected reading of them.",
    proposed=("hpso_ssm",),
    batch=30,
    parts=(
        Part("table2", 45, _OF_TABLE_2),
        Part("table3", 1450, _OF_TABLE_3, quick={"seeds": 3, "max_dimension": 500}),
        Part("equal", 70, quick={"seeds": 5}),
        Part("shifted", 70, quick={"seeds": 5}),
    ),
)
