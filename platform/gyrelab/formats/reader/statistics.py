"""Pick one statistic from tables that print several, such as Mean, Std and Best."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from gyrelab.base.errors import InputError
from gyrelab.formats.reader.source import Source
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
    others = [f"statistic={name}" for name in offered if name != chosen]
    source.notices.append(
        f"The table lists statistics, and the {chosen} is compared"
        + (f"; it also offers {', '.join(others)}." if others else ".")
    )
    return chosen


def strip_statistics(labels: Sequence[str], source: Source) -> dict[str, str]:
    """Map the labels to keep to their names: of `PSO mean` and `PSO std`, the first to `PSO`."""
    parts = {label: split_statistic(label) for label in labels}
    found: defaultdict[str, set[str | None]] = defaultdict(set)
    for name, statistic in parts.values():
        found[name].add(statistic)
    # `DE` beside `DE-best` is two algorithms; `DE` beside `DE std` is one.
    grouped = {
        name for name, kinds in found.items() if len(kinds - {None}) > 1 or kinds >= {None, "other"}
    }
    if not grouped:
        return {label: label for label in labels}
    chosen = choose_statistic((kind or "mean" for name in grouped for kind in found[name]), source)
    kept = {}
    for label, (name, statistic) in parts.items():
        # `PSO sig.` beside `PSO mean` is a statistic that we have no word for.
        owners = (other for other in grouped if label.startswith((f"{other} ", f"{other}_")))
        is_aside = name not in grouped and statistic is None and any(owners)
        if (statistic or "mean") == chosen and not is_aside:
            kept[label] = name
    return kept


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
