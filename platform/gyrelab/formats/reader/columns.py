"""What each column of a table holds, and the state of finding that out."""

from dataclasses import dataclass, field

from gyrelab.base.errors import InputError
from gyrelab.formats.reader import words
from gyrelab.formats.reader.numbers import is_mark, whole_number
from gyrelab.formats.reader.source import Source
from gyrelab.formats.reader.table import Table

KEYS = ("algorithm", "problem", "dimension", "seed")


@dataclass
class Columns:
    roles: dict[str, list[int]] = field(default_factory=dict)  # a key may span several columns
    values: dict[int, str] = field(default_factory=dict)  # each column of results, and its name
    across: str | None = None  # the key that those names give; None in a long table
    unused: list[int] = field(default_factory=list)
    trace: dict[int, int] = field(default_factory=dict)  # each column of a trace, and its step
    is_guessed: bool = False  # no heading said which columns name the problem


class Assignment:
    """Takes columns out of `free` as it finds their use."""

    def __init__(self, table: Table, source: Source) -> None:
        self.table, self.source = table, source
        self.words = [words.word_of(name) for name in table.header]
        self.free = [n for n, name in enumerate(table.header) if name or table.filled(n)]
        self.columns = Columns()
        self.roles = self.columns.roles
        self.is_single_algorithm = False  # algorithm, with a column a problem
        self.kept = {n for n in self.free if source.is_kept(table.header[n])}

    def _take(self, role: str, columns: list[int]) -> None:
        self.roles[role] = columns
        self.free = [column for column in self.free if column not in columns]

    def _error(self, message: str) -> InputError:
        return self.source.error(self.table.line, message)

    @property
    def _single_algorithm_notice(self) -> str:
        return f"No column names an algorithm, so the file holds one, called {self.source.title}."

    def _is_metadata(self, column: int) -> bool:
        name, word = self.table.header[column], self.words[column]
        cells = self.table.filled(column)
        if column in self.kept:
            return False
        if not word:  # a counter, or marks of significance
            is_counter = column == 0 and all(whole_number(cell) is not None for cell in cells)
            if is_counter or all(map(is_mark, cells)):
                return True
        # A lone letter is an aside only in lower case: H and P may be algorithms.
        is_word = word in words.METADATA_WORDS and (len(word) > 1 or name.islower())
        is_second_key = any(word in words.ROLES[key] for key in ("problem", "seed") if word[1:])
        return is_word or is_second_key or words.is_summary(name)

    def _is_result_column(self, column: int) -> bool:
        cells = self.table.filled(column)
        only_marks = bool(cells) and all(map(is_mark, cells)) and set(cells) != {"-"}
        return not self._is_metadata(column) and not only_marks and self.table.holds_numbers(column)
