"""What a study's run shows first: its answer, and its settings."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any

from gyrelab.results.manifest import Manifest
from gyrelab.tracking.contents import LONGEST_VALUE, as_text

DESCRIPTION_TAG = "mlflow.note.content"
_MOST_LABELS = 300  # MLflow takes 1,000 metrics at once
_NOT_PARAMS = "output", "code_path", "executor", "tracking"  # they do not affect the results
_UNSET = "null"
# As character references, since MLflow shows the backslash before some. A word's `_` is safe.
_MARKUP = re.compile(r"[\\`*{}\[\]<>#|~&$@]|:(?! )|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Answer:
    sentences: list[str] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)


def by_label(name: str, values: Mapping[str, float]) -> dict[str, float]:
    """Give metrics `name/LABEL`, with `_` for each letter that MLflow refuses."""
    metrics: dict[str, float] = {}
    # Sorted, so that labels which come out alike keep their names whatever their ranks.
    for label in sorted(
        islice(values, _MOST_LABELS), key=lambda text: (_as_name(text) != text, text)
    ):
        key = f"{name}/{_as_name(label)}"
        while key in metrics:
            key += "_"
        metrics[key] = values[label]
    return metrics


def description(sentences: Iterable[str]) -> str:
    """Give Markdown in which a user's text stays text, ending at a whole sentence."""
    text = ""
    for sentence in sentences:
        plain = _MARKUP.sub(lambda found: f"&#{ord(found[0])};", " ".join(sentence.split()))
        line = f"\n- {plain}" if text else f"{plain}\n"
        if len(text + line) <= LONGEST_VALUE:
            text += line
    return text


def study_params(manifest: Manifest) -> dict[str, str]:
    cells = manifest.cells
    stated = {key: item for key, item in manifest.config.items() if key not in _NOT_PARAMS}
    settings: dict[str, Any] = stated | {
        "algorithms": _names(cell.algorithm for cell in cells),
        "problems": _names(cell.problem for cell in cells),
        "dimensions": _names(sorted({cell.dimension for cell in cells})),
    }
    for key in ("budget", "tune"):
        if isinstance(settings.get(key), dict):
            settings |= {f"{key}.{name}": item for name, item in settings.pop(key).items()}
    return {key: as_text(item) for key, item in settings.items()}


def unlogged_params(
    params: Mapping[str, str], logged: Mapping[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Give the params to log, and a sentence on those that are out of date.

    MLflow cannot change a param, so a setting that changes is logged as `seeds.v2`.
    """
    fresh, outdated = {}, []
    gone = (name for name in logged if name not in params and not re.search(r"\.v\d+$", name))
    for name, value in (dict.fromkeys(gone, _UNSET) | dict(params)).items():
        versions = (f"{name}.v{n}" if n > 1 else name for n in count(1))
        latest = free = next(versions)
        while free in logged:
            latest, free = free, next(versions)
        if logged.get(latest) != value:
            fresh[latest := free] = value
        if latest != name:
            outdated.append(f"{name} (see {latest})")
    notice = (
        f"These settings have changed, and MLflow keeps their first values: {', '.join(outdated)}."
    )
    return fresh, [notice] * bool(outdated)


def _as_name(label: str) -> str:
    return re.sub(r"[^\w\-. /]|(?<!\w)/|/(?!\w)|^\.|\.$", "_", label[:200])


def _names(entries: Iterable[Any]) -> str:
    return ", ".join(dict.fromkeys(map(str, entries)))
