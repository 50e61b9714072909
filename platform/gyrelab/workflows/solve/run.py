"""Solve a problem: search, write what was found, and track it."""

from typing import Any, NamedTuple

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.wording import counted, listed
from gyrelab.console.solution import show_solution
from gyrelab.console.terminal import Terminal
from gyrelab.execution.executor import SerialExecutor
from gyrelab.problems.own.bounds import plain_bounds
from gyrelab.results.designs import shown
from gyrelab.results.journal import read_evaluations
from gyrelab.results.solution import SOLUTION_FILES, Solution
from gyrelab.results.store import check_output_folder
from gyrelab.study.grid import Study
from gyrelab.tracking.answers import Answer
from gyrelab.tracking.contents import design_texts, keyed
from gyrelab.workflows.run import show_notices, show_places
from gyrelab.workflows.session import open_session
from gyrelab.workflows.solve.search import adapt_study, search


class Solved(NamedTuple):
    solution: Solution
    was_interrupted: bool
    tracking_error: str | None


def solve_study(study: Study, terminal: Terminal) -> Solved:
    check_output_folder(study.output, SOLUTION_FILES)
    was_interrupted = False
    with open_session(study, terminal, kind="solve", adapt=adapt_study) as session:
        study = session.study
        announce(study, terminal)
        session.declare(study.cells, _details(study))
        try:
            if session.due(study.cells):
                search(session, terminal)
            else:
                terminal.say(f"This search has already ended, in {study.output}.")
        except KeyboardInterrupt:
            was_interrupted = True
        manifest = session.end_computing()
        from gyrelab.workflows.solve.outputs import FILES, write_solution

        try:
            solution = write_solution(manifest, study.output)
        except InputError as error:  # there is no evaluation yet
            timed_out = GyrelabError(f"the time limit came first: {error}")
            raise (KeyboardInterrupt if was_interrupted else timed_out) from None
        show_solution(terminal, solution)
        status = "KILLED" if was_interrupted else "FINISHED"
        tracked = session.publish(status, FILES, _answer(solution))
    show_places(study, tracked, terminal)
    terminal.say(f"Design:  {study.output / 'solution.json'}")
    return Solved(solution, was_interrupted, tracked.error if tracked else None)


def announce(study: Study, terminal: Terminal) -> None:
    (cell,) = study.cells
    terminal.say(
        f"{study.name}: {cell.algorithm} on {cell.problem}, {counted(cell.dimension, 'variable')}, "
        f"{cell.recipe.budget}, seed {cell.seeds[0]}"
    )
    show_notices(study, terminal)


def dry_run(study: Study, terminal: Terminal) -> None:
    announce(study, terminal)
    (cell,) = adapt_study(study, SerialExecutor()).cells
    stored = read_evaluations(study.output, {cell.key}, cell.seeds[0]).get(cell.key, [])
    terminal.say(f"{study.output} holds {counted(len(stored), 'evaluation')} of this search.")


def _details(study: Study) -> dict[str, Any]:
    """Give what the outputs need to know of the problem, so that they need not load it."""
    (cell,) = study.cells
    problem = cell.recipe.problem.build(cell.seeds[0])
    box = {end: plain_bounds(getattr(problem, end).tolist()) for end in ("lower", "upper")}
    return box | {"maximize": problem.maximize}


def _answer(solution: Solution) -> Answer:
    names = "value", "feasible", "violation", "evaluations", "failed_evaluations", "spread"
    own = keyed("margin.", solution.margins) | keyed("output.", solution.outputs)
    numbers = {name: item for name, item in own.items() if isinstance(item, int | float)}
    metrics = {name: getattr(solution, name) for name in names} | numbers
    design = listed((f"{name} = {shown(item)}" for name, item in solution.design.items()), 12)
    sentences = [
        solution.headline(),
        *[f"The design: {design}."] * bool(design),
        *solution.cautions(),
    ]
    return Answer(sentences, metrics, design_texts(solution.design))
