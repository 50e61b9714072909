"""Rows of text that describe the built-in problems, for `gyrelab list`."""

from gyrelab.base.values import as_choice
from gyrelab.problems.definition import Definition
from gyrelab.problems.suites import PLAIN, SUITES


def problem_rows() -> list[dict[str, str]]:
    """Describe each problem that has a plain name."""
    return [_row(name, problem) | {"suites": _suites(problem)} for name, problem in PLAIN.items()]


def suite_rows() -> list[dict[str, str]]:
    rows = []
    for name, suite in SUITES.items():
        extra = next(iter(suite.members.values())).extra
        rows.append(
            {
                "name": name,
                "problems": str(len(suite.members)),
                "description": suite.description,
                "needs": f"gyrelab[{extra.name}]" if extra else "",
            }
        )
    return rows


def suite_member_rows(suite: str) -> list[dict[str, str]]:
    members = SUITES[as_choice(suite, "the suite", SUITES)].members
    return [_row(name, problem) for name, problem in members.items()]


def _row(name: str, problem: Definition) -> dict[str, str]:
    return {
        "name": name,
        "description": problem.title,
        "dimensions": str(problem.dimensions),
        "box": " × ".join(f"[{low:g}, {high:g}]" for low, high in problem.bounds),
        "optimum": problem.optimum_text(),
    }


def _suites(problem: Definition) -> str:
    return ", ".join(
        name if "/" in name else suite_name
        for suite_name, suite in SUITES.items()
        for name, member in suite.members.items()
        if member is problem
    )
