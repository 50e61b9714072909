"""Give each entry a seed, and refuse entries that contradict one another."""

import re
import unicodedata
from collections import Counter

from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_SEED
from gyrelab.formats.reader.columns import Columns
from gyrelab.formats.reader.entries import Entry
from gyrelab.formats.reader.numbers import whole_number
from gyrelab.formats.reader.source import Source, some
from gyrelab.formats.reader.table import Table

CellKey = tuple[str, str, int | None]


def assign_seeds(
    entries: list[Entry], table: Table, columns: Columns, source: Source
) -> list[tuple[Entry, int]]:
    if source.options.repeats_are_runs or _repeats_are_plainly_runs(entries, table, columns):
        source.notices.append("Repeated rows were taken as runs, and numbered in their order.")
        seeded = _number_in_order(entries)
    else:
        seeds = _seed_numbers([entry.seed for entry in entries])
        seeded = _drop_copies([(e, seeds[e.seed]) for e in entries], table, columns, source)
    _check_spellings(seeded, source)
    _check_dimensions(entries, source)
    return seeded


def _cell(entry: Entry) -> CellKey:
    return entry.algorithm, entry.problem, entry.dimension


def _repeats_are_plainly_runs(entries: list[Entry], table: Table, columns: Columns) -> bool:
    """True of a long table without seeds, if most cells repeat and no column may say why."""
    if columns.across or "seed" in columns.roles or "statistic" in columns.roles:
        return False
    counts = Counter(map(_cell, entries))
    others = [n for n in columns.unused + columns.roles.get("evaluations", []) if table.header[n]]
    conditions = {(_cell(entry), *(entry.row[n] for n in others)) for entry in entries}
    return len(conditions) == len(counts) < 2 * sum(count > 1 for count in counts.values())


def _number_in_order(entries: list[Entry]) -> list[tuple[Entry, int]]:
    counts: Counter[CellKey] = Counter()
    seeded = []
    for entry in entries:
        seeded.append((entry, counts[_cell(entry)]))
        counts[_cell(entry)] += 1
    return seeded


def _seed_numbers(labels: list[str | None]) -> dict[str | None, int]:
    """Keep seeds that are numbers, or `run 3`; number any others in their order."""
    distinct = list(dict.fromkeys(labels))
    numbers: dict[str | None, int] = {}
    for label in distinct:
        number = whole_number(re.sub(r"(?i)^(run|seed|trial)[ _-]?", "", label or "0"))
        if number is None or number > MAX_SEED:
            return {label: number for number, label in enumerate(distinct)}
        numbers[label] = number
    return numbers


def _drop_copies(
    seeded: list[tuple[Entry, int]], table: Table, columns: Columns, source: Source
) -> list[tuple[Entry, int]]:
    first: dict[tuple[CellKey, int], Entry] = {}
    copies = {}
    for entry, seed in seeded:
        earlier = first.setdefault((_cell(entry), seed), entry)
        if earlier is entry:
            continue
        if earlier.row is entry.row or earlier.row.filled != entry.row.filled:
            raise _conflict(earlier, entry, table, columns, source)
        copies[entry.row.line] = entry.row
    source.note_skipped(list(copies.values()), "as exact copies of earlier rows")
    return [(entry, seed) for (_, seed), entry in first.items()]


def _conflict(
    earlier: Entry, entry: Entry, table: Table, columns: Columns, source: Source
) -> InputError:
    trial = f"{brief(entry.algorithm)} on {brief(entry.problem)}"
    trial += "" if entry.seed is None else f", seed {brief(entry.seed)},"
    others = (n for n in range(len(table.header)) if n not in columns.values)
    differing = some(table.name(n) for n in others if earlier.row[n] != entry.row[n])
    where = f"column {differing}" if differing else "another column"
    return source.error(
        entry.row.line,
        f"{trial} has the result {brief(entry.row[entry.column])}, but "
        f"{source.place(earlier.row.line)} already gave {brief(earlier.row[earlier.column])}. "
        f"Remove one; or give repeats=runs if they are separate runs; or, if {where} tells "
        "them apart, name it with seed=, dimension= or problem=[COLUMN,COLUMN]",
    )


def _check_dimensions(entries: list[Entry], source: Source) -> None:
    sized = {entry.problem for entry in entries if entry.dimension is not None}
    for entry in entries:
        if entry.dimension is None and entry.problem in sized:
            message = f"the dimension is missing, though {brief(entry.problem)} has one elsewhere"
            raise source.error(entry.row.line, message)


def _spelling(name: str) -> str:
    unmarked = re.sub(r"</?[a-z]+>|&nbsp;", "", unicodedata.normalize("NFKC", name))
    return unmarked.casefold().strip(".* ")


def _check_spellings(seeded: list[tuple[Entry, int]], source: Source) -> None:
    """`PSO` and `pso` are two algorithms only if some trial has a result for both."""
    for key, other in (("algorithm", "problem"), ("problem", "algorithm")):
        first: dict[str, Entry] = {}
        trials: dict[str, set[tuple[str, int | None, int]]] = {}
        for entry, seed in seeded:
            name = getattr(entry, key)
            first.setdefault(name, entry)
            trials.setdefault(name, set()).add((getattr(entry, other), entry.dimension, seed))
        spellings: dict[str, str] = {}
        for name, entry in first.items():
            earlier = spellings.setdefault(_spelling(name), name)
            if trials[earlier].isdisjoint(trials[name]):
                raise source.error(
                    entry.row.line,
                    f"the {key} {brief(name)} looks like another spelling of {brief(earlier)} on "
                    f"{source.place(first[earlier].row.line)}. Spell them alike, or rename one",
                )
