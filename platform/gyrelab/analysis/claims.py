"""Which algorithm is shown to be better than which, in each of three scopes.

Each scope is one family under Holm's correction. docs/statistics.md gives the reasons.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gyrelab.analysis.pairs import Pairs, sign_tests
from gyrelab.analysis.samples import Floats, Integers
from gyrelab.analysis.scores import Scores
from gyrelab.analysis.seed_tests import compare_over_seeds
from gyrelab.analysis.significance import ALPHA, holm


@dataclass(frozen=True)
class Scope:
    """The last axis is the pairs."""

    p: Floats  # corrected; NaN if there was no test
    side: Integers  # 1 if the first of the pair is claimed to be better, -1 if the second, else 0

    @property
    def outcomes(self) -> NDArray[np.str_]:
        return np.array(["tie", "win", "loss"])[self.side]


@dataclass(frozen=True, eq=False)
class Claims:
    pairs: Pairs
    problem: Scope  # a row a case
    study: Scope  # on these problems together
    functions: Scope  # on functions like these
    a12: Floats  # over these problems together
    disputed: NDArray[np.bool_]  # significant over seeds, but most medians favour the other
    circular: NDArray[np.bool_]  # significant, but part of a cycle in which each beats the next

    @cached_property
    def overall(self) -> Integers:
        """The side over all problems. The two scopes never disagree, but one may be untested."""
        return np.sign(self.study.side + self.functions.side)


def find_claims(merits: Scores, pairs: Pairs) -> Claims:
    tests, looks = compare_over_seeds(merits, pairs), merits.looks
    with np.errstate(invalid="ignore", over="ignore"):
        by_median = np.sign(merits.medians[:, pairs.second] - merits.medians[:, pairs.first])
    untested = pairs.untested * len(merits.cases)
    problem_p = holm(looks * tests.p.ravel(), untested).reshape(tests.p.shape)
    problem = _side(problem_p, tests.a12 - 0.5)
    problem[problem == -by_median] = 0

    signs = sign_tests(merits, pairs)
    majority = np.sign(signs["better"] - signs["worse"])
    study_p = holm(looks * tests.pooled_p, pairs.untested)
    study = _side(study_p, tests.pooled_a12 - 0.5)
    disputed = study * majority < 0
    study[disputed] = 0

    # A claim over functions needs the claim over seeds too, so take the larger p.
    signs_p = signs["sign_holm"]
    functions_p = np.where(np.isnan(study_p), signs_p, np.maximum(signs_p, study_p))
    functions = _side(functions_p, majority) * (np.isnan(study_p) | (study != 0))

    circular = _in_cycle(pairs, np.sign(study + functions), len(merits.algorithms))
    study[circular] = functions[circular] = 0
    scopes = Scope(problem_p, problem), Scope(study_p, study), Scope(functions_p, functions)
    return Claims(pairs, *scopes, tests.pooled_a12, disputed, circular)


def _side(p: Floats, lead: Floats | Integers) -> Integers:
    return np.where(p < ALPHA, np.sign(lead), 0).astype(np.intp)


def _in_cycle(pairs: Pairs, side: Integers, algorithms: int) -> NDArray[np.bool_]:
    claimed = side != 0
    if not claimed.any():
        return claimed
    ends = np.where(side > 0, [pairs.first, pairs.second], [pairs.second, pairs.first])
    graph = coo_array((side[claimed], tuple(ends[:, claimed])), (algorithms, algorithms))
    component = connected_components(graph, connection="strong")[1]
    return np.asarray(claimed & (component[pairs.first] == component[pairs.second]))
