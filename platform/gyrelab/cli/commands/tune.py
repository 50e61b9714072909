"""Tune one algorithm's parameters, and test the winner against the defaults on held-out trials.

  gyrelab tune 'algorithms=[mvs]' 'problems=[vortex7]'
  gyrelab tune experiment=tune/hpso_ssm
  gyrelab tune 'algorithms=[pso]' 'problems=[rastrigin,ackley]' dimensions=10 \\
      tune.holdout.dimensions=100 'tune.space.inertia={low:0.3,high:0.9}'

It takes the keys of `gyrelab run`, with seeds=8 and shift=0.2 as defaults, and these:
  tune.candidates=64   tune.batch=8   tune.sampler=tpe|random|sobol   tune.seed=0   tune.prune=true
  tune.space.NAME=true|false|{low:A,high:B,log:true,integer:true}|{choices:[A,B]}
  tune.holdout.seeds=30, and tune.holdout.problems, .dimensions, .budget, .shift, .rotate

A parameter that is given a value (pso.population=40) stays fixed, unless tune.space names it.
The same command again resumes from the stored trials.
"""

import argparse
from typing import TYPE_CHECKING

from gyrelab.cli.arguments import add_study_arguments, preview, read_config
from gyrelab.console.terminal import Terminal

if TYPE_CHECKING:
    from gyrelab.study.grid import Study
    from gyrelab.tuning.plan import Plan

add_arguments = add_study_arguments


def check(arguments: argparse.Namespace) -> list["Study"]:
    """Check everything and run nothing."""
    return [_plan(arguments).study]


def execute(arguments: argparse.Namespace, terminal: Terminal) -> int:
    from gyrelab.workflows.tune import dry_run, tune

    plan = _plan(arguments)
    if preview(arguments, terminal, [plan.study], lambda: dry_run(plan, terminal)):
        return 0
    return tune(plan, terminal)


def _plan(arguments: argparse.Namespace) -> "Plan":
    from gyrelab.tuning.plan import make_plan
    from gyrelab.tuning.settings import DEFAULTS

    return make_plan(read_config(arguments, DEFAULTS))
