import re
import tomllib
from pathlib import Path

import pytest

from docs import make_reference
from gyrelab.algorithms.registry import builtin_names
from gyrelab.problems.catalog import suite_rows

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("[ej]*/README.md")]
PAGES += [*sorted(ROOT.glob("benchmarks/measured/*.md")), ROOT / "tests/hosts/README.md"]


def test_the_reference_is_current():
    for name, text in make_reference.pages().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text


def test_the_bibliography_has_each_algorithm_and_suite():
    page = (ROOT / "docs/bibliography.md").read_text(encoding="utf-8")
    cited = set(re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\| [^|]*", page))))
    assert {*builtin_names(), *(row["name"] for row in suite_rows())} - cited == {"auto"}


def test_the_table_of_layers_is_the_one_that_imports_are_held_to():
    rules = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    page = (ROOT / "docs/development.md").read_text("utf-8").partition("## Layout")[2]
    rows = re.findall(r"(?m)^\| (`[^|]*)", page.partition("\n## ")[0])
    layers = [" | ".join(re.findall(r"`(\w+)", row)) for row in rows]
    assert layers == rules["contracts"][0]["layers"]


def test_the_table_of_algorithms_has_each_once():
    page = (ROOT / "docs/algorithms.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == list(builtin_names())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


HELP = sorted(ROOT.glob("platform/gyrelab/cli/commands/*.py"))


@pytest.mark.parametrize("page", PAGES + HELP, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_commands_quote_the_brackets_that_zsh_would_refuse(page):
    for command in re.findall(r"gyrelab [a-z]+ (?:[^`\n#]|(?<=\\)\n)*", page.read_text("utf-8")):
        assert "=[" not in re.sub(r"'[^']*'|\"[^\"]*\"", "", command), command
