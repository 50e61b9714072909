"""Convert a study's cells to their stored form, and back."""

from collections.abc import Sequence
from pathlib import Path

from gyrelab.results.manifest import StoredCell
from gyrelab.search.trial import SOLVE_KEY, Recipe, SolveSettings
from gyrelab.study.algorithm_entries import read_algorithm_entry
from gyrelab.study.grid import Cell
from gyrelab.study.problem_entries import expand_problems


def stored_cell(cell: Cell) -> StoredCell:
    recipe = cell.recipe
    return StoredCell(
        key=cell.key,
        algorithm=cell.algorithm,
        problem=cell.problem,
        dimension=cell.dimension,
        seeds=cell.seeds,
        method=recipe.algorithm.name,
        parameters=recipe.algorithm.parameters,
        function=recipe.problem.name,
        budget=recipe.budget.counts(),
        algorithm_entry=recipe.algorithm.entry(),
        problem_entry=recipe.problem.entry(),
        identity=recipe.identity(),
        code_parts={name: digest for code in recipe.codes for name, digest in code.parts().items()},
    )


def rebuild_recipe(cell: StoredCell, folders: Sequence[Path]) -> Recipe:
    """Build a stored cell from today's code. This loads any user's code that the cell names."""
    (algorithm,) = read_algorithm_entry(cell.algorithm_entry, folders).points()
    conditions = {"dimensions": [cell.dimension], "budget": [cell.budget]}
    (case,) = expand_problems([cell.problem_entry], conditions, folders).cases
    solve = cell.identity.get(SOLVE_KEY)
    return Recipe(algorithm, case.source, case.budget, SolveSettings(**solve) if solve else None)
