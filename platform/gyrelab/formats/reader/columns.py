"""Decide what each column of a table holds, and so whether the table is long or wide."""

import re
from dataclasses import dataclass, field

from gyrelab.base.errors import InputError, brief, unknown
from gyrelab.formats.reader import words
from gyrelab.formats.reader.numbers import is_mark, is_number, whole_number
from gyrelab.formats.reader.source import Source, clean, some
from gyrelab.formats.reader.statistics import choose_statistic, strip_statistics
from gyrelab.formats.reader.table import Table
from gyrelab.formats.reader.words import fold, statistic_of

KEYS = ("algorithm", "problem", "dimension", "seed")
_RUN_HEADING = re.compile(r"(?:run|seed|trial|rep|r)?(\d+)")


@dataclass
class Columns:
    roles: dict[str, list[int]] = field(default_factory=dict)  # a key may span several columns
    values: dict[int, str] = field(default_factory=dict)  # each column of results, and its name
    across: str | None = None  # the key that those names give; None in a long table
    unused: list[int] = field(default_factory=list)


def assign_columns(table: Table, source: Source) -> Columns:
    return _Assignment(table, source).complete()


class _Assignment:
    """Takes columns out of `free` as it finds their use."""

    def __init__(self, table: Table, source: Source) -> None:
        self.table, self.source = table, source
        self.words = [fold(name) for name in table.header]
        self.free = [n for n, name in enumerate(table.header) if name or table.filled(n)]
        self.columns = Columns()
        self.roles = self.columns.roles

    def complete(self) -> Columns:
        self._take_stated()
        self._take_statistic_column()
        for role, synonyms in words.ROLES.items():
            self._take_named(role, synonyms)
        self._take_row_labels()
        stated_value = self.roles.pop("value", None)
        if stated_value and len(stated_value) == 1 and "algorithm" in self.roles:
            self._use_value(stated_value[0])
        elif stated_value or "algorithm" not in self.roles or not self._take_value():
            self._take_wide(stated_value or self._result_columns())
        self.columns.unused += self.free
        return self.columns

    def _take(self, role: str, columns: list[int]) -> None:
        self.roles[role] = columns
        self.free = [column for column in self.free if column not in columns]

    def _error(self, message: str) -> InputError:
        return self.source.error(self.table.line, message)

    def _headed(self, name: str) -> list[int]:
        wanted = clean(name).casefold()
        return [n for n, text in enumerate(self.table.header) if text.casefold() == wanted]

    def _take_stated(self) -> None:
        for name in self.source.options.ignore:
            self.free = [column for column in self.free if column not in self._headed(name)]
        for role, names in self.source.options.columns.items():
            self._take(role, [self._stated_column(role, name) for name in names])

    def _stated_column(self, role: str, name: str) -> int:
        found = self._headed(name) or [n for n in range(len(self.words)) if str(n + 1) == name]
        if not found:
            raise unknown("column", name, filter(None, self.table.header), f"for {role}=")
        if len(found) > 1:
            raise self._error(f"two columns are headed {brief(name)}. Give {role}= a number")
        if found[0] not in self.free:
            raise self._error(f"column {brief(name)} is empty, ignored or given two uses")
        return found[0]

    def _take_statistic_column(self) -> None:
        for column in self.free:
            if words.names_a_key(self.table.header[column]):
                continue
            found = [statistic_of(text) for text in self.table.filled(column)[:200]]
            if sum(map(bool, found)) > len(found) / 2 and set(found) - {None, "other"}:
                self._take("statistic", [column])
                return

    def _take_named(self, role: str, synonyms: tuple[str, ...]) -> None:
        if role in self.roles:
            return
        if role == "dimension" and "algorithm" not in self.roles:
            synonyms = (*synonyms, "n")  # in a long table, n more often counts runs
        for word in synonyms:
            found = [n for n in self.free if self.words[n] == word and self._may_be(role, n)]
            if len(found) > 1 and role in KEYS:
                raise self._error(
                    f"columns {found[0] + 1} and {found[1] + 1} are both headed "
                    f"{self.table.name(found[0])}. Choose one, as in {role}={found[0] + 1}"
                )
            if found:
                self._take(role, found[:1])
                return

    def _may_be(self, role: str, column: int) -> bool:
        """Words such as D, F and Heuristic also name algorithms; the cells tell which is meant."""
        if not self.table.holds_numbers(column) or role not in KEYS:
            return True
        cells = filter(is_number, self.table.filled(column))
        if any(whole_number(cell) is None for cell in cells):
            return len(self.words[column]) > 1 and role != "algorithm"
        if role == "algorithm":
            return self.words[column].startswith("alg")
        results_before = any(n < column and self._is_result_column(n) for n in self.free)
        return len(self.words[column]) > 1 or "algorithm" in self.roles or not results_before

    def _take_row_labels(self) -> None:
        """With no heading to go by, the first column of text names the problems."""
        if "algorithm" in self.roles or "problem" in self.roles or not self.free:
            return
        texts = [column for column in self.free if not self.table.holds_numbers(column)]
        column = (texts or self.free)[0]
        if not texts and self._is_result_column(column):
            raise self._error(
                f"no column names the problems. Add one, or give problem={column + 1} if "
                f"column {self.table.name(column)} does"
            )
        headings = [self.table.header[n] for n in self.free if n != column]
        if words.look_like_problems(headings):
            raise self._error(
                f"the headings ({some(headings, 4)}) look like problems. Give "
                f"algorithm={column + 1} if a row is an algorithm, or problem={column + 1} if not"
            )
        self._take("problem", [column])

    def _is_aside(self, column: int) -> bool:
        name, word = self.table.header[column], self.words[column]
        cells = self.table.filled(column)
        if not word:  # a counter, or marks of significance
            is_counter = column == 0 and all(whole_number(cell) is not None for cell in cells)
            if is_counter or all(map(is_mark, cells)):
                return True
        # A lone letter is an aside only in lower case: H and P may be algorithms.
        is_word = word in words.ASIDE_WORDS and (len(word) > 1 or name.islower())
        is_second_key = any(word in words.ROLES[key] for key in ("problem", "seed") if word[1:])
        return is_word or is_second_key or words.is_summary(name)

    def _is_result_column(self, column: int) -> bool:
        cells = self.table.filled(column)
        only_marks = bool(cells) and all(map(is_mark, cells)) and set(cells) != {"-"}
        return not self._is_aside(column) and not only_marks and self.table.holds_numbers(column)

    def _result_columns(self) -> list[int]:
        for column in self.free:
            if "algorithm" in self.roles or self._is_aside(column):
                continue
            is_value = self.words[column] in words.VALUE_WORDS + words.ERROR_WORDS
            if is_value or not self.table.holds_numbers(column):
                raise self._error(
                    f"column {self.table.name(column)} does not look like an algorithm's results, "
                    "and no column is headed 'algorithm'. Name the columns with algorithm=, "
                    "problem=, seed= and value=, or leave this one out with ignore="
                )
        return [column for column in self.free if self._is_result_column(column)]

    def _take_value(self) -> bool:
        """Find the one column of results of a long table, if this is one."""
        named = [n for n in self.free if self.words[n] in words.VALUE_WORDS]
        errors = [n for n in self.free if self.words[n] in words.ERROR_WORDS]
        errors = [column for column in errors if self.table.holds_numbers(column)]
        others = [column for column in self.free if self._is_result_column(column)]
        if self._are_runs(others) or (
            "problem" not in self.roles and len(others) > 1 and not named + errors
        ):
            return False
        statistics = {
            n: statistic_of(self.table.header[n]) or words.split_statistic(self.table.header[n])[1]
            for n in self.free
        }
        if "seed" not in self.roles and {"mean", "median"} & set(statistics.values()):
            chosen = choose_statistic(statistics.values(), self.source)
            named = [column for column, name in statistics.items() if name == chosen]
            named = [n for n in named if statistic_of(self.table.header[n])] or named
            errors = []
        candidates = named or errors or others
        if len(candidates) != 1:
            choices = [n for n in candidates or self.free if self.table.holds_numbers(n)]
            if not choices:
                raise self._error("no column holds the results. Head one 'value', or give value=")
            raise self._error(
                f"the results could be in column {some(map(self.table.name, choices))}. "
                f"Choose, as in value={self.table.header[choices[0]] or choices[0] + 1}"
            )
        # In other tables, an error beside the value may be a standard error.
        if named and errors and {"status", "feasible"} <= set(self.roles):
            self._take("error", errors[:1])
        self._use_value(candidates[0])
        return True

    def _use_value(self, column: int) -> None:
        self.columns.values = {column: self.table.header[column]}
        self.free = [other for other in self.free if other != column]

    def _are_runs(self, columns: list[int]) -> bool:
        numbered = all(_RUN_HEADING.fullmatch(self.words[column]) for column in columns)
        return len(columns) > 1 and numbered and "problem" in self.roles

    def _take_wide(self, columns: list[int]) -> None:
        across = next(
            (key for key in ("algorithm", "problem", "seed") if key not in self.roles), None
        )
        if across is None:
            raise self._error("a row names its algorithm, problem and seed, so it has one value")
        if not columns:
            raise self._error("no column holds results. Name the columns of results with value=")
        headings = [words.without_mean_and_sd(self.table.header[column]) for column in columns]
        for column, heading in zip(columns, headings, strict=True):
            if not heading:
                raise self._error(f"column {column + 1} holds numbers, but has no heading")
            if headings.count(heading) > 1:
                raise self._error(f"two columns are headed {brief(heading)}. Rename one")
        names = strip_statistics(headings, self.source)
        values = {
            n: names[text] for n, text in zip(columns, headings, strict=True) if text in names
        }
        self.columns.values, self.columns.across = values, across
        self.free = [column for column in self.free if column not in values]
        # Facts of one trial cannot be shared out among the several trials of a row.
        for role in ("status", "feasible", "evaluations", "seconds"):
            self.columns.unused += self.roles.pop(role, [])
