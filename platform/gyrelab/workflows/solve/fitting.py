"""Give a solve by `auto` the parameters that follow from its workers and its output folder."""

from dataclasses import replace

from gyrelab.algorithms.builtin.auto import Auto
from gyrelab.execution.executor import Executor
from gyrelab.results.journal import described_cells, read_evaluations
from gyrelab.search.fitting import Former, fit_parameters, notices_of
from gyrelab.study.grid import Cell, Study
from gyrelab.workflows.solve.search import values_of


def fit_study(study: Study, executor: Executor) -> Study:
    (cell,) = study.cells
    recipe, spec = cell.recipe, cell.recipe.algorithm
    if spec.algorithm_class() is not Auto:
        return study
    parameters = fit_parameters(
        spec.parameters,
        recipe.budget.evaluations,
        _formers(study, cell),
        lambda: executor.width(recipe) if recipe.is_own else 1,
    )
    fitted = replace(spec, parameters=parameters)
    return replace(
        study,
        cells=[replace(cell, recipe=replace(recipe, algorithm=fitted))],
        config=study.config | {"algorithms": [fitted.entry() | {"label": cell.algorithm}]},
        notices=(*study.notices, *notices_of(spec.parameters, parameters)),
    )


def _formers(study: Study, cell: Cell) -> list[Former]:
    """Give the folder's searches that differ in budget or workers alone, the furthest first."""
    ours = cell.recipe.identity()
    alike = {
        key: identity
        for key, stored in described_cells(study.output).items()
        if (identity := stored.identity).get("solo") == ours["solo"]
        and identity["algorithm"] | {"parameters": None} == ours["algorithm"] | {"parameters": None}
        and values_of(identity["problem"]) == values_of(ours["problem"])
    }
    found = read_evaluations(study.output, set(alike), cell.seeds[0])
    return [
        Former(alike[key]["algorithm"]["parameters"], alike[key]["budget"].get("evaluations"))
        for key in sorted(found, key=lambda key: -len(found[key]))
    ]
