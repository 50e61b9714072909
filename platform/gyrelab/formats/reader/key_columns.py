"""Find the columns that name the algorithm, the problem, the dimension and the run."""

from gyrelab.base.errors import brief, unknown
from gyrelab.formats.reader import shapes, words
from gyrelab.formats.reader.ambiguous_labels import LabelKind, classify_label
from gyrelab.formats.reader.columns import KEYS, Assignment
from gyrelab.formats.reader.numbers import is_number, whole_number
from gyrelab.formats.reader.source import abridged, clean
from gyrelab.formats.reader.words import statistic_of


class KeyAssignment(Assignment):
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
            found = [n for n in self.free if self.words[n] == word and n not in self.kept]
            found = [column for column in found if self._may_be(role, column)]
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

    def _keep_ambiguous_labels(self) -> None:
        """In a table with a column an algorithm, find those named like a count or a statistic."""
        table, keys = self.table, {word for each in words.ROLES.values() for word in each}
        numeric = [n for n in self.free if table.header[n] and table.holds_numbers(n)]
        ambiguous = [n for n in numeric if self._is_metadata(n) or self.words[n] in keys]
        results = [
            n for n in numeric if n not in ambiguous and self.words[n] not in words.RESULT_WORDS
        ]
        if "statistic" in self.roles:
            ambiguous = [n for n in ambiguous if self.words[n] in keys]
        for column in (n for n in ambiguous if n not in self.kept):
            name, values = table.header[column], table.numbers(column)
            kind = classify_label(name, values, [table.numbers(n) for n in results])
            if kind is LabelKind.AMBIGUOUS:
                raise self.source.ambiguity_error(table.line, name, "a count or a statistic")
            if kind is LabelKind.ALGORITHM:
                self.kept.add(column)
                self.source.notices.append(f"By its values, {table.name(column)} is an algorithm.")
            elif (
                self.words[column] in words.ROLES["seed"]
                and results
                and self._has_one_row_per_problem(column)
            ):
                raise self.source.ambiguity_error(table.line, name, "the runs' numbers", "seed")

    def _has_one_row_per_problem(self, column: int) -> bool:
        """True of run numbers that vary, though no problem has a second row."""
        keys = self.roles.get("problem", self.free[:1])
        problems = {tuple(row[n] for n in keys) for row in self.table.rows}
        is_single = column not in keys and len(problems) == len(self.table.rows)
        return is_single and len(set(self.table.filled(column))) > 1

    def _take_settings(self, stated_value: list[int] | None) -> None:
        """With no column of problems, numbers such as a size and a radius may name them."""
        if "problem" in self.roles:
            return
        table = self.table
        free = [
            n for n in self.free if self.words[n] in words.SIZE_WORDS or not self._is_metadata(n)
        ]
        free = [column for column in free if column not in self.kept]
        if "algorithm" not in self.roles:
            found = shapes.leading_settings(table, free)
            found = found if all(map(table.holds_numbers, found[:1])) else []
        elif words.look_like_problems(table.header[column] for column in free):
            return
        else:
            unnamed = [column for column in free if self.words[column] not in words.RESULT_WORDS]
            found = shapes.shared_settings(table, self.roles["algorithm"], unnamed)
            found = found if len(free) - len(found) + bool(stated_value) == 1 else []
        if found:
            self._take("problem", found)
            self.columns.is_guessed = True

    def _holds_one_algorithm(self, stated_value: list[int] | None) -> bool:
        """True if the only results are in a column headed like `fitness`, or are a trace."""
        if not {"problem", "seed"} & set(self.roles):
            return False
        named = [
            column
            for column in [*self.free, *(stated_value or ())]
            if column not in self.kept
            and words.fold(words.split_statistic(self.table.header[column])[0])
            in words.RESULT_WORDS
        ]
        others = [n for n in self.free if n not in named and not self._is_metadata(n)]
        if stated_value:  # other numbers are of no account, but text may name the algorithms
            others = [column for column in others if not self.table.holds_numbers(column)]
            named = stated_value if len(stated_value) == 1 else []
        others = [column for column in others if len(set(self.table.filled(column))) > 1]
        if others and self.columns.trace:
            raise self._error(
                f"no column is headed 'algorithm'. Name it with algorithm=, or if the file has one "
                f"algorithm, leave out {abridged(map(self.table.name, others))} with ignore="
            )
        if others or not (named or self.columns.trace):
            return False
        self.source.notices.append(self._single_algorithm_notice)
        return True

    def _take_row_labels(self) -> None:
        """With no heading to go by, the first column of text names the problems."""
        if "algorithm" in self.roles or "problem" in self.roles or not self.free:
            return
        texts = [column for column in self.free if not self.table.holds_numbers(column)]
        column = (texts or self.free)[0]
        if not texts and self._is_result_column(column):
            if "seed" in self.roles:  # a row is a run, of one problem or of one algorithm
                self.is_single_algorithm = words.look_like_problems(
                    self.table.header[n] for n in self.free
                )
                self.source.notices += [self._single_algorithm_notice] * self.is_single_algorithm
                return
            raise self._error(
                f"no column names the problems. Add one, or give problem={column + 1} if "
                f"column {self.table.name(column)} does"
            )
        headings = [self.table.header[n] for n in self.free if n != column]
        if words.look_like_problems(headings):
            raise self._error(
                f"the headings ({abridged(headings, 4)}) look like problems. Give "
                f"algorithm={column + 1} if a row is an algorithm, or problem={column + 1} if not"
            )
        self._take("problem", [column])
