"""Pick one statistic from tables that print several, such as Mean, Std and Best."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from gyrelab.base.errors import InputError
from gyrelab.formats.reader.ambiguous_labels import Numbers, could_be_statistics
from gyrelab.formats.reader.source import Source, abridged
from gyrelab.formats.reader.words import split_statistic


def choose_statistic(present: Iterable[str | None], source: Source) -> str:
    offered = sorted({name for name in present if name and name != "other"})
    wanted = source.options.statistic
    preferred = [wanted] if wanted else ["mean", "median", *(offered if len(offered) == 1 else [])]
    chosen = next((name for name in preferred if name in offered), None)
    if chosen is None:
        choices = " or ".join(f"statistic={name}" for name in offered)
        advice = f". Give {choices}" if choices else ""
        raise InputError(f"{source.name} lists statistics, but no {wanted or 'mean'}{advice}")
    source.statistic = chosen
    others = [f"statistic={name}" for name in offered if name != chosen]
    source.notices.append(
        f"The table lists statistics, and the {chosen} is compared"
        + (f"; it also offers {', '.join(others)}." if others else ".")
    )
    return chosen


def strip_statistics(values: Mapping[str, Numbers], line: int, source: Source) -> dict[str, str]:
    """Map the labels to keep to their names: of `PSO mean` and `PSO std`, the first to `PSO`."""
    parts = {
        label: (label, None) if source.is_kept(label) else split_statistic(label)
        for label in values
    }
    grouped = _grouped(parts)
    most_ranks = max(len(values), *map(len, values.values()), 1)
    for name in sorted(grouped):
        group = {label: values[label] for label in values if parts[label][0] == name}
        if any(map(_is_joined, group)) and not could_be_statistics(group, most_ranks):
            parts |= {label: (label, None) for label in group}
            source.notices.append(f"By their values, {abridged(group)} are not statistics of one.")
    if not (grouped := _grouped(parts)):
        return {label: label for label in values}
    if len(grouped) < 2 or any(name not in grouped for name, _ in parts.values()):
        for label in (label for label in values if parts[label][1] and _is_joined(label)):
            raise source.ambiguity_error(line, label, f"a statistic of {parts[label][0]}")
    kinds = (kind or "mean" for name, kind in parts.values() if name in grouped)
    chosen, kept = choose_statistic(kinds, source), {}
    for label, (name, statistic) in parts.items():
        # `PSO sig.` beside `PSO mean` is a statistic that we have no word for.
        owners = (other for other in grouped if label.startswith((f"{other} ", f"{other}_")))
        is_metadata = name not in grouped and statistic is None and any(owners)
        if source.is_kept(label) or ((statistic or "mean") == chosen and not is_metadata):
            kept[label] = name
    source.notices.append(
        f"Left out as other statistics: {abridged(v for v in values if v not in kept)}."
    )
    return kept


def _grouped(parts: Mapping[str, tuple[str, str | None]]) -> set[str]:
    """`DE` beside `DE-best` is two algorithms; `DE` beside `DE std` is one."""
    found: defaultdict[str, set[str | None]] = defaultdict(set)
    for name, statistic in parts.values():
        found[name].add(statistic)
    return {
        name for name, kinds in found.items() if len(kinds - {None}) > 1 or kinds >= {None, "other"}
    }


def _is_joined(label: str) -> bool:
    """True of `rank-DE` and `DE/best`, as variants of an algorithm are named, and of `SD_PSO`."""
    name, statistic = split_statistic(label)
    word = label.replace(name, "", 1)
    return bool(statistic) and bool(re.fullmatch(r"[-/]\w+|\w+[-/]|(?i:rank_)|SD_", word))


def label_blocks(labels: Sequence[str], statistics: Sequence[str]) -> list[str]:
    """Fill in a label printed once for a block of statistics, at its start or in its middle."""
    starts = [index for index, name in enumerate(statistics) if name == statistics[0]]
    filled: list[str] = []
    for start, end in zip(starts, [*starts[1:], len(labels)], strict=True):
        current = next(filter(None, labels[start:end]), "")
        for label in labels[start:end]:
            current = label or current
            filled.append(current)
    return filled
