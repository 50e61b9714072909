"""Run the one search, from its stored evaluations on."""

import time
import traceback
from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext
from math import inf
from typing import Any

from threadpoolctl import threadpool_limits

from gyrelab.algorithms.outside.printing import hushed
from gyrelab.base.arrays import Points
from gyrelab.base.digests import digest_of
from gyrelab.base.errors import GyrelabError
from gyrelab.base.streams import stream
from gyrelab.base.wording import counted, listed
from gyrelab.console.progress import Progress
from gyrelab.console.terminal import Terminal
from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.command import TIMED_OUT
from gyrelab.results.checkpoints import changed_inputs
from gyrelab.results.journal import described_cells, read_evaluations
from gyrelab.results.solution import Standing
from gyrelab.search.checkpoint import worth_replaying
from gyrelab.search.ledger import Diverged, Evaluator, Groups, Ledger, NothingWorks, in_turn
from gyrelab.search.solo import follow_solo
from gyrelab.search.trial import TrialRecord, all_inputs, facts_of
from gyrelab.study.counting import count_evaluations
from gyrelab.usercode.reads import unrecorded
from gyrelab.workflows.session import Session


class Search:
    def __init__(self, session: Session, terminal: Terminal):
        self._session, self._terminal = session, terminal
        (cell,) = session.study.cells
        self._recipe, (self._seed,) = cell.recipe, cell.seeds
        self._problem = self._recipe.problem.build(self._seed)
        self._standing = Standing(self._problem.maximize)
        total = count_evaluations([cell])[0]
        self._progress = Progress(terminal, total, total, "evaluation")
        self._deadline = time.monotonic() + (session.study.time_limit or inf)
        self._evaluations: list[Evaluation] = []
        self._is_out_of_time = False

    def run(self) -> None:
        """Store the trial's record, unless the time limit comes first."""
        session, recipe = self._session, self._recipe
        ledger = self._ledger()
        try:
            found = self._follow(ledger)
        except KeyboardInterrupt:
            if self._is_out_of_time:
                return
            raise
        except NothingWorks as error:
            raise NothingWorks(
                f"{recipe.problem.name} does not work: {error}\n"
                f"The last one's folder: {session.failures.last}"
            ) from None
        except Diverged as error:
            raise GyrelabError(
                f"cannot go on from {session.study.output}: {error}. The stored evaluations are "
                "unchanged; to start afresh, choose another output"
            ) from None
        except GyrelabError:
            raise
        except Exception as error:
            story = "".join(traceback.format_exception(error, limit=-3)).rstrip()
            raise GyrelabError(f"{recipe.algorithm.name} failed:\n{story}") from error
        record = TrialRecord(
            **facts_of(recipe, self._seed, self._problem) | found,
            status="ok",
            seconds=sum(each.seconds for each in self._evaluations),
            inputs=all_inputs(recipe, self._evaluations),
        )
        session.store.add([record])

    def _follow(self, ledger: Ledger) -> dict[str, Any]:
        recipe, problem = self._recipe, self._problem
        assert recipe.solo is not None
        with ExitStack() as stack, self._progress, threadpool_limits(1):  # as on a worker
            stack.enter_context(hushed())
            if recipe.algorithm.code:
                stack.enter_context(recipe.algorithm.code.watching())
            rng = stream("search", problem.name, problem.dimension, self._seed)
            algorithm = recipe.algorithm.build()
            return follow_solo(recipe.solo, algorithm, problem, recipe.budget, rng, ledger)

    def _ledger(self) -> Ledger:
        recipe, session = self._recipe, self._session
        assert recipe.solo is not None
        evaluator: Evaluator = in_turn(self._problem.in_full, batched=True)
        if recipe.is_own:
            evaluator = session.executor.evaluator(recipe, self._seed)

        def watched(numbers: Sequence[int], points: Points) -> Groups:
            # What a built-in problem reads is none of the data of a user's algorithm.
            apart = nullcontext() if recipe.is_own else unrecorded()
            with apart, closing(evaluator(numbers, points)) as groups:
                for group in groups:
                    yield group  # the ledger stores it before it asks for more
                    self._advance(group)

        stored, spare = self._stored()
        return Ledger(
            watched,
            self._keep,
            stored,
            spare=spare,
            cache=recipe.solo.cache,
            give_up_after=recipe.give_up_after,
            recall=self._recall,
        )

    def _stored(self) -> tuple[list[Evaluation], list[Evaluation]]:
        """Give this search's evaluations, and those of other searches on the same problem."""
        recipe, folder, say = self._recipe, self._session.study.output, self._terminal.say
        cells = {k: c for k, c in described_cells(folder).items() if "solo" in c.identity}
        found = read_evaluations(folder, {*cells, recipe.key}, self._seed)
        own = found.pop(recipe.key, [])
        if changed := changed_inputs(own, recipe):
            say(f"Due again, since {listed(changed)} changed: {counted(len(own), 'evaluation')}")
        if own and (changed or not worth_replaying(own)):
            self._session.store.withdraw_evaluations(recipe.key, self._seed)
            own = []
        identity = values_of(recipe.problem.identity())
        timeout = recipe.problem.identity().get("timeout")
        spare = [
            evaluation
            for key, others in found.items()
            if values_of(cells[key].identity["problem"]) == identity
            and recipe.is_own
            and not changed_inputs(others, recipe)
            for evaluation in worth_replaying(others)
            if TIMED_OUT not in evaluation.failure
            or cells[key].identity["problem"].get("timeout") == timeout
        ]
        if own:
            say(f"Going on from {counted(len(own), 'evaluation')} in {folder}.")
        elif spare:
            say(f"The evaluations in {folder} serve for as long as this search follows theirs.")
        elif found and recipe.is_own:
            say(f"The evaluations in {folder} are of another problem or version: starting anew.")
        return own, spare

    def _recall(self, evaluation: Evaluation) -> None:
        self._note(evaluation)
        self._progress.skip(1, bool(evaluation.failure))

    def _keep(self, group: list[Evaluation]) -> None:
        with unrecorded():
            self._session.failures.keep(self._recipe.key, self._seed, group)
            self._session.store.add_evaluations(self._recipe.key, self._seed, group)

    def _advance(self, group: list[Evaluation]) -> None:
        for evaluation in group:
            self._note(evaluation)
        failed = sum(bool(each.failure) for each in group)
        self._progress.advance(len(group), failed, len(group), str(self._standing))
        if time.monotonic() > self._deadline:
            self._is_out_of_time = True
            raise KeyboardInterrupt  # which ends a search in the same orderly way

    def _note(self, evaluation: Evaluation) -> None:
        self._evaluations.append(evaluation)
        self._standing.add(evaluation)


def values_of(identity: dict[str, Any]) -> str:
    """Digest what decides a problem's values, which its timeout does not."""
    return digest_of({key: item for key, item in identity.items() if key != "timeout"})
