"""What a call of the objective costs a plain function, beyond the objective itself."""

from statistics import median
from time import process_time

import numpy as np

import gyrelab
from benchmarks.speed.markdown import figure, judged, table
from gyrelab.algorithms.spec import AlgorithmSpec
from gyrelab.problems.catalog import specify
from gyrelab.search.budget import Budget
from gyrelab.search.trial import Recipe, run_trial
from gyrelab.usercode.locate import locate

TARGET = 10  # microseconds
_EVALUATIONS, _ROUNDS, _DIMENSION = 50_000, 5, 30


def climb(fun, lb, ub, budget):
    best, least = np.random.uniform(lb, ub), np.inf  # noqa: NPY002
    for _ in range(budget):
        x = np.minimum(np.maximum(best + np.random.randn(len(lb)), lb), ub)  # noqa: NPY002
        if (value := fun(x)) < least:
            best, least = x, value


def report(_):
    (spec,), _ = specify("sphere", [_DIMENSION])
    problem = spec.build(0)
    box = problem.lower, problem.upper
    recipe = Recipe(AlgorithmSpec("climb", {}, locate(climb, ())), spec, Budget(_EVALUATIONS))

    def squares(x):
        return x @ x

    def draws(x):
        return x @ x + np.random.rand()  # noqa: NPY002

    def minimize(objective):
        gyrelab.minimize(objective, np.transpose(box), climb, max_evaluations=_EVALUATIONS, seed=0)

    def trial():
        assert run_trial(recipe, 0).ok

    cases = {
        "A trial on `sphere`": (lambda x: problem.function(x[None])[0], trial),
        "`minimize`": (squares, lambda: minimize(squares)),
        "`minimize`, if the objective draws from `np.random` too": (draws, lambda: minimize(draws)),
    }
    rows = []
    for name, (objective, driven) in cases.items():
        rounds = [
            (_microseconds(climb, objective, *box, _EVALUATIONS), _microseconds(driven))
            for _ in range(_ROUNDS)
        ]
        alone, within = map(median, zip(*rounds, strict=True))
        added = judged(within - alone, within - alone <= TARGET)
        rows.append([name, figure(alone), figure(within), added, TARGET])
    return table(["", "Alone, µs", "In gyrelab, µs", "Added", "Target"], rows)


def _microseconds(call, *arguments):
    started = process_time()
    call(*arguments)
    return 1e6 * (process_time() - started) / _EVALUATIONS
