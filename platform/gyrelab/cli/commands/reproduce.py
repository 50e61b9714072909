"""Run a paper's protocol, and set each of its figures and claims beside ours, with a verdict.

  gyrelab reproduce hpso_ssm
  gyrelab reproduce clssa scale=quick
  gyrelab reproduce mvs 'parts=[comparison]' 'algorithms=[mvs50,vs]' seeds=10

The same comparison follows at equal evaluations, and with the optima moved. The full protocol is
the default; --dry-run says how long it takes. These reduce it: scale=quick, parts, algorithms,
seeds, iterations and max_dimension. Other keys: name, output, time_limit, executor, tracking.
"""

import argparse
from typing import TYPE_CHECKING

from gyrelab.cli.arguments import preview
from gyrelab.console.terminal import Terminal

if TYPE_CHECKING:
    from gyrelab.study.grid import Study
    from gyrelab.workflows.reproduce.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", metavar="spo|mvs|hpso_ssm|clssa")
    parser.add_argument("words", nargs="*", default=[], metavar="key=value", help="overrides")
    parser.add_argument(
        "--dry-run", action="store_true", help="count trials, and estimate the time"
    )
    parser.add_argument("--cfg", action="store_true", help="print each part's resolved config")


def check(arguments: argparse.Namespace) -> list["Study"]:
    return _plan(arguments).studies


def execute(arguments: argparse.Namespace, terminal: Terminal) -> int:
    from gyrelab.workflows.reproduce.run import dry_run, reproduce

    plan = _plan(arguments)
    if preview(arguments, terminal, plan.studies, lambda: dry_run(plan, terminal)):
        return 0
    return reproduce(plan, terminal)


def _plan(arguments: argparse.Namespace) -> "Plan":
    from gyrelab.study.overrides import parse_overrides
    from gyrelab.workflows.reproduce.plan import plan_reproduction

    # With sweeps allowed, parts=a,b reads as the list that it was meant to be.
    overrides = parse_overrides(arguments.words, multirun=True)
    return plan_reproduction(arguments.paper, overrides)
