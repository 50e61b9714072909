"""All use of Optuna: it proposes parameters, and says afterwards which of them mattered."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import optuna
from optuna import distributions, samplers

from gyrelab.base.streams import stream
from gyrelab.tuning.space import Choices, Domain, Space

Scored: TypeAlias = Sequence[tuple[Mapping[str, Any], float]]  # parameters, and their score

_RANDOM_BEFORE_TPE = 10  # candidates; Optuna's own default
_MIN_FOR_IMPORTANCE = 10
_WORST_SCORE = 1.0


class Proposer:
    """Its proposals depend on the seed and on the scores that it is shown, and on nothing else."""

    def __init__(self, space: Space, sampler: str, seed: int):
        self._space, self._sampler = space, sampler
        self._distributions = {name: _distribution(domain) for name, domain in space.items()}
        self._seeds = stream("tune", sampler, 0, seed)
        self._invalid: list[tuple[Mapping[str, Any], float]] = []
        with _quiet_optuna():
            self._random = optuna.create_study(sampler=samplers.RandomSampler(self._seed()))
            self._study = self._random
            if sampler == "sobol":
                sobol = samplers.QMCSampler(
                    scramble=True, seed=self._seed(), independent_sampler=self._random.sampler
                )
                self._study = optuna.create_study(sampler=sobol)

    def fit(self, scored: Scored) -> None:
        """Start a batch. TPE starts afresh, since each new candidate moves the others' scores."""
        if self._sampler == "tpe" and len(scored) >= _RANDOM_BEFORE_TPE:
            with _quiet_optuna():
                # The constant liar scores pending proposals as bad, which spreads a batch out.
                tpe = samplers.TPESampler(
                    n_startup_trials=0, multivariate=True, constant_liar=True, seed=self._seed()
                )
                self._study = _study_of(self._space, [*self._invalid, *scored], tpe)

    def propose(self, *, at_random: bool = False) -> dict[str, Any]:
        study = self._random if at_random else self._study
        with _quiet_optuna():
            trial = study.ask(self._distributions)
            if not isinstance(study.sampler, samplers.TPESampler):
                study.tell(trial, 0.0)  # Sobol learns the space from a finished trial
        return {
            name: domain.choices[value] if isinstance(domain, Choices) else domain.rounded(value)
            for name, domain in self._space.items()
            for value in [trial.params[name]]
        }

    def penalise(self, values: Mapping[str, Any]) -> None:
        self._invalid.append((values, _WORST_SCORE))

    def _seed(self) -> int:
        return int(self._seeds.integers(2**32))


def importance(space: Space, scored: Scored) -> dict[str, float]:
    """Give each parameter's share in the score's variance, by fANOVA, if there is enough to see."""
    if len(scored) < _MIN_FOR_IMPORTANCE or len({score for _, score in scored}) < 2:
        return {}
    with _quiet_optuna():
        study = _study_of(space, scored, samplers.RandomSampler(0))
        evaluator = optuna.importance.FanovaImportanceEvaluator(n_trees=32, max_depth=8, seed=0)
        try:
            shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
        except RuntimeError:  # its trees found no variance
            return {}
    return {name: float(share) for name, share in shares.items()}


def _study_of(space: Space, scored: Scored, sampler: Any) -> Any:
    """Tell a new study of these scores, leaving out defaults that lie outside the space."""
    known = {name: _distribution(domain) for name, domain in space.items()}
    study = optuna.create_study(sampler=sampler)
    for values, score in scored:
        if all(values[name] in domain for name, domain in space.items()):
            params = {
                name: d.choices.index(values[name]) if isinstance(d, Choices) else values[name]
                for name, d in space.items()
            }
            study.add_trial(optuna.create_trial(params=params, distributions=known, value=score))
    return study


def _distribution(domain: Domain) -> Any:
    if isinstance(domain, Choices):  # by position, since a choice may be any plain value
        return distributions.CategoricalDistribution(list(range(len(domain.choices))))
    kind = distributions.IntDistribution if domain.integer else distributions.FloatDistribution
    return kind(domain.low, domain.high, log=domain.log)


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
