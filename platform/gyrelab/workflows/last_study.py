"""How a study stands to the one that its output folder held last."""

from collections.abc import Sequence

from gyrelab.results.manifest import Manifest, StoredCell
from gyrelab.study.grid import Study
from gyrelab.study.seeds import AutoSeeds
from gyrelab.workflows.history import Records

_NO_BEARING_ON_RESULTS = {"output", "code_path", "executor", "tracking", "stop_after_failures"}


def leaves_trials_out(
    last: Manifest, study: Study, cells: Sequence[StoredCell], kind: str, grows: bool
) -> bool:
    """Say whether the folder's last study had trials that this one has not."""
    if grows:
        keys = {*last.config, *study.config} - _NO_BEARING_ON_RESULTS
        edited = {cell.key for cell in cells} - {cell.key for cell in last.cells}
        return bool(edited) or any(last.config.get(k) != study.config.get(k) for k in keys)
    seeds = {cell.key: cell.seeds for cell in cells}
    if study.auto_seeds and AutoSeeds.read(last.config.get("seeds")):
        return bool({cell.key for cell in last.cells} - seeds.keys())
    return last.kind != kind or any(
        cell.seeds != seeds.get(cell.key) and not set(cell.seeds) <= set(seeds.get(cell.key, ()))
        for cell in last.cells
    )


def interim_looks(
    last: Manifest, study: Study, cells: Sequence[StoredCell], records: Records
) -> list[int]:
    """Give the numbers of seeds at which a user saw a verdict on these cells, and went on."""
    now = {cell.key: set(cell.seeds) for cell in cells}
    kept = [cell for cell in last.cells if now.get(cell.key, set()) & set(cell.seeds)]
    if last.kind != "run" or len({cell.algorithm for cell in kept}) < 2:
        return []
    was_auto, seen = AutoSeeds.read(last.config.get("seeds")), max(len(c.seeds) for c in kept)
    if auto := study.auto_seeds:
        has_changed = not was_auto or auto.most < was_auto.most
    else:
        has_changed = bool(was_auto) or any(now[c.key] != set(c.seeds) for c in kept)
    has_ended = all(records.get(c.key, {}).keys() >= set(c.seeds) for c in kept)
    # With one seed or two, it was a trial of the set-up, and no test could have been tempting.
    return sorted({*last.earlier_seeds, *[seen] * (has_changed and has_ended and seen > 2)})
