"""Solve a problem: search from its stored evaluations on, write what was found, and track it."""

import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from gyrelab.algorithms.base import adapt_parameters, search_with_info
from gyrelab.algorithms.outside.printing import capture_output
from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.wording import counted, listed
from gyrelab.console.progress import Progress
from gyrelab.console.solution import show_solution
from gyrelab.console.terminal import Terminal
from gyrelab.evaluation.evaluator import Evaluator, SerialEvaluator
from gyrelab.evaluation.replay import Diverged
from gyrelab.execution.executor import Executor, SerialExecutor
from gyrelab.problems.evaluation import Evaluation, Origin, Stop
from gyrelab.problems.own.bounds import plain_bounds
from gyrelab.results.designs import shown
from gyrelab.results.journal import read_evaluations
from gyrelab.results.solution import SOLUTION_FILES, BestSoFar, Solution
from gyrelab.results.solve_log import JournalLog, earlier_searches
from gyrelab.results.store import check_output_folder
from gyrelab.search.observers import Deadline, GiveUp, NothingWorks, Observer
from gyrelab.search.run import run_search
from gyrelab.search.trial import Recipe, TrialRecord, all_inputs, facts_of, results_of
from gyrelab.study.counting import count_evaluations
from gyrelab.study.grid import Study
from gyrelab.tracking.answers import Answer
from gyrelab.tracking.contents import design_texts, keyed
from gyrelab.usercode.reads import unrecorded
from gyrelab.workflows.run import show_notices, show_places
from gyrelab.workflows.session import Session, open_session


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


def adapt_study(study: Study, executor: Executor) -> Study:
    """Let the algorithm adapt its parameters to the workers, and to the folder's searches."""
    (cell,) = study.cells
    recipe, algorithm = cell.recipe, cell.recipe.algorithm
    parameters, notices = adapt_parameters(
        algorithm.algorithm_class(),
        algorithm.parameters,
        recipe.budget.evaluations,
        lambda: earlier_searches(study.output, recipe, cell.seeds[0]),
        lambda: _count_workers(recipe, executor),
    )
    if all(item is algorithm.parameters.get(name) for name, item in parameters.items()):
        return study
    algorithm = replace(algorithm, parameters=parameters)
    return replace(
        study,
        cells=[replace(cell, recipe=replace(recipe, algorithm=algorithm))],
        config=study.config | {"algorithms": [algorithm.entry() | {"label": cell.algorithm}]},
        notices=(*study.notices, *notices),
    )


def search(session: Session, terminal: Terminal) -> None:
    """Store the trial's record, unless the time limit comes first."""
    study, (cell,) = session.study, session.study.cells
    recipe, (seed,), code = cell.recipe, cell.seeds, cell.recipe.algorithm.code
    problem, total = recipe.problem.build(seed), count_evaluations([cell])[0]
    progress = _ShowProgress(Progress(terminal, total, total, "evaluation"), problem.maximize)
    observers: list[Observer] = [progress, GiveUp(recipe.problem.traits.give_up_after)]
    observers += [Deadline(study.time_limit)] if study.time_limit else []
    log = JournalLog(session.store, session.failures, recipe, seed)
    for notice in log.notices:
        terminal.say(notice)
    # What a built-in problem reads is none of the data of a user's algorithm.
    evaluator: Evaluator = SerialEvaluator(unrecorded()(problem.in_full), batched=True)
    if recipe.problem.traits.stored:
        evaluator = session.executor.evaluator(recipe, seed)
    try:
        # One BLAS thread, as on a worker.
        with (
            progress.bar,
            threadpool_limits(1),
            capture_output(),
            code.watching() if code else nullcontext(),
        ):
            spec = recipe.search_spec(problem, seed)
            if search_with_info(spec.algorithm):  # to count them may start Ray
                with unrecorded():
                    spec = replace(spec, workers=_count_workers(recipe, session.executor))
            outcome = run_search(spec, evaluator, log, observers)
    except NothingWorks as error:
        raise NothingWorks(
            f"{problem.name} does not work: {error}\nThe last one's folder: {session.failures.last}"
        ) from None
    except Diverged as error:
        raise GyrelabError(
            f"cannot go on from {study.output}: {error}. The stored evaluations are unchanged; to "
            "start afresh, choose another output"
        ) from None
    except GyrelabError:
        raise
    except Exception as error:
        trace = "".join(traceback.format_exception(error, limit=-3)).rstrip()
        raise GyrelabError(f"{recipe.algorithm.name} failed:\n{trace}") from error
    if outcome.stop is Stop.TIME_LIMIT:
        terminal.say(f"The time limit of {study.time_limit:g} s has ended the search.")
    else:
        record = TrialRecord(
            **facts_of(recipe, seed, problem) | results_of(outcome, recipe),
            status="ok",
            seconds=sum(each.seconds for each in progress.evaluations),
            inputs=all_inputs(recipe, progress.evaluations),
        )
        session.store.add([record])


def _count_workers(recipe: Recipe, executor: Executor) -> int:
    return executor.count_workers(recipe) if recipe.problem.traits.stored else 1


class _ShowProgress(Observer):
    needs_evaluations = True

    def __init__(self, bar: Progress, maximize: bool):
        self.bar, self._best = bar, BestSoFar(maximize)
        self.evaluations: list[Evaluation] = []

    def on_evaluations(self, group: Sequence[Evaluation]) -> None:
        paid = [each for each in group if each.origin is not Origin.CACHED]
        self.evaluations += paid
        for each in paid:
            self._best.add(each)
        failed = sum(bool(each.failure) for each in paid)
        with unrecorded():
            if any(each.origin is not Origin.NEW for each in paid):
                self.bar.skip(len(paid), failed)
            else:
                self.bar.advance(len(paid), failed, len(paid), str(self._best))
