"""Merge the layers of a config: shipped defaults and groups, a study file, then overrides."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_FILE_VALUES, MAX_NESTING
from gyrelab.base.redaction import is_secret_variable, redact
from gyrelab.base.values import as_choice, as_list, as_mapping, as_path, normal_name
from gyrelab.study.overrides import Override, apply_override
from gyrelab.study.shipped import CONF, group_options
from gyrelab.study.yaml_files import read_yaml

KEYS = (
    *("name", "algorithms", "baselines", "problems", "dimensions", "seeds", "budget"),
    *("shift", "shift_mode", "rotate", "time_limit", "output", "code_path"),
    *("executor", "tracking"),
)
SOLVE_KEYS = ("x0", "noisy", "cache")
_GROUPS = ("experiment", "executor", "tracking")
_MERGED = ("executor", "tracking")  # a later layer replaces any other key whole
# Choosing an option drops these keys of earlier layers, and keeps the rest, such as tracking.uri.
_DECIDED_BY_OPTION = {
    "experiment": (),
    "executor": ("kind", "address", "workers"),
    "tracking": ("enabled", "runs"),
}


@dataclass(frozen=True)
class Config:
    values: dict[str, Any]
    folders: tuple[Path, ...]  # where the user's own code is looked for, in order
    notices: tuple[str, ...] = ()


def compose(
    file: Path | None = None,
    overrides: Sequence[Override] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    defaults: Mapping[str, Any] | None = None,
) -> Config:
    """Compose a config. `settings`, given from Python, rank between the file and the overrides.

    `defaults` are a command's own: they rank below the experiment, and may add keys.
    """
    keys = [*KEYS, *(key for key in defaults or () if key not in KEYS)]
    _refuse_other_commands([override.path[0] for override in overrides], keys)
    written = read_yaml(file) if file else {}
    idle = [key for key in written if normal_name(key) in set(SOLVE_KEYS) - set(keys)]
    written = {key: item for key, item in written.items() if key not in idle}
    layers = [_read_layer(written, str(file), keys)] if file else []
    if layers and layers[0].get("tracking", "") is None:  # a heading with nothing below it
        del layers[0]["tracking"]
    layers.append(_read_layer(settings or {}, "the study", keys))
    chosen = [
        o
        for o in overrides
        if normal_name(o.key) in _GROUPS and not (isinstance(o.value, dict) or o.sweeps)
    ]
    layers.append({normal_name(override.key): override.value for override in chosen})

    values = _compose_groups(_choose_groups(layers), defaults or {})
    _refuse_other_commands(values, keys)
    default_seeds = values["seeds"]
    if file:
        values["name"] = file.stem
    for layer in layers:
        _merge(values, layer)
    # Whole keys first, so that mvs.centers=2 may stand before algorithms=[mvs].
    for override in sorted(overrides, key=lambda override: len(override.path) > 1):
        if len(override.path) > 1:
            _add_baselines(values)
        if normal_name(override.key) in _MERGED and isinstance(override.value, dict):
            _merge(values, {normal_name(override.key): override.value})
        elif override not in chosen:
            apply_override(values, override, keys)
    _add_baselines(values)
    values = dict.fromkeys(keys) | as_mapping(values, "the study", [*keys, "experiment"])
    if "experiment" in values:
        raise InputError(
            "experiment takes the name of a shipped study: see `gyrelab list experiments`"
        )
    if values["seeds"] is None:
        values["seeds"] = default_seeds
    values = _interpolate(values)

    home = file.parent if file else Path.cwd()
    extra = [home / as_path(path) for path in as_list(values["code_path"] or [])]
    folders = tuple(dict.fromkeys(f.resolve() for f in (*extra, home, Path.cwd())))
    notices = (f"{key} is for `gyrelab solve`, and has no effect here." for key in idle)
    return Config(values, folders, tuple(notices))


def _add_baselines(values: dict[str, Any]) -> None:
    """They are algorithms that stay when a later layer replaces `algorithms`."""
    if baselines := values.pop("baselines", None):
        own = values.get("algorithms")
        values["algorithms"] = [*as_list([] if own is None else own), *as_list(baselines)]


def _read_layer(layer: Mapping[str, Any], where: str, keys: Sequence[str]) -> dict[str, Any]:
    _refuse_other_commands(layer, keys)
    values = _copied(as_mapping(layer, where, [*keys, "experiment", "defaults"]))
    for item in as_list(values.pop("defaults", [])):  # Hydra's own way to choose groups
        if item != "_self_":
            for group, option in as_mapping(item, f"defaults of {where}", _GROUPS).items():
                given = values.get(group, {})
                values[group] = {"_option": option, **given} if isinstance(given, dict) else given
    return values


def _refuse_other_commands(given: Iterable[str], keys: Sequence[str]) -> None:
    for key in map(normal_name, given):
        if key not in keys and key in ("tune", *SOLVE_KEYS):
            command = "tune" if key == "tune" else "solve"
            raise InputError(
                f"this study has the key '{key}', so it is run with `gyrelab {command}`"
            )


def _copied(value: Any) -> Any:
    """Copy containers, so that an override touches neither the caller's nor an alias's twin."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def _choose_groups(layers: list[dict[str, Any]]) -> dict[str, str]:
    """Take the names of group options out of the layers. The last choice of each group wins."""
    choices = {}
    for position, layer in enumerate(layers):
        for group in _GROUPS:
            if group not in layer or (
                isinstance(layer[group], dict) and "_option" not in layer[group]
            ):
                continue
            option = (
                layer[group].pop("_option") if isinstance(layer[group], dict) else layer.pop(group)
            )
            if group == "tracking" and normal_name(option) in ("false", "off", "none"):
                option = "none"
            if option is None:
                continue
            choices[group] = as_choice(option, group, group_options(group))
            decided = [*_DECIDED_BY_OPTION[group], *(["required"] if option == "none" else [])]
            for earlier in layers[:position]:
                if group in _MERGED and group in earlier:
                    kept = earlier[group].items()
                    earlier[group] = {k: v for k, v in kept if normal_name(k) not in decided}
    for layer in layers:
        if layer.get("experiment") == {}:
            del layer["experiment"]
    return choices


def _compose_groups(choices: dict[str, str], defaults: Mapping[str, Any]) -> dict[str, Any]:
    # The loader behind hydra.compose, which unlike it leaves a caller's own Hydra app alone.
    from hydra._internal.config_loader_impl import ConfigLoaderImpl
    from hydra._internal.utils import create_config_search_path
    from hydra.types import RunMode
    from omegaconf import OmegaConf

    loader = ConfigLoaderImpl(create_config_search_path(str(CONF)))
    overrides = [f"{group}={option}" for group, option in choices.items()]
    composed = loader.load_configuration("config", overrides, RunMode.RUN, from_shell=False)
    values: Any = OmegaConf.to_container(composed)
    del values["hydra"]
    experiment = values.pop("experiment", {})
    _merge(values, _copied(dict(defaults)))
    _merge(values, experiment)
    return values


def _merge(values: dict[str, Any], layer: dict[str, Any]) -> None:
    for key, value in layer.items():
        if key in _MERGED:
            values[key] |= as_mapping(value, key, values[key])
        else:
            values[key] = value


def _interpolate(values: dict[str, Any]) -> dict[str, Any]:
    """Resolve `${...}` where it is a whole value, or part of a path or an address.

    In names, labels and arguments, anything else is the user's text and stays as it is.
    """
    remaining = MAX_FILE_VALUES
    root = None

    def resolved(value: Any, depth: int, in_text: bool) -> Any:
        nonlocal remaining
        if depth > MAX_NESTING:
            raise InputError(f"the study is nested more than {MAX_NESTING} levels deep")
        if root is not None and (remaining := remaining - 1) < 0:
            raise InputError(
                f"the study's interpolations give more than {MAX_FILE_VALUES:,} values"
            )
        if isinstance(value, dict):
            return {
                key: item if key == "label" else resolved(item, depth + 1, in_text)
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [resolved(item, depth + 1, in_text) for item in value]
        if (
            isinstance(value, str)
            and "${" in value
            and (in_text or re.fullmatch(r"\$\{.*\}", value))
        ):
            found = look_up(value)
            if section not in _MERGED:  # those two are stored without their credentials
                _refuse_secret(value, found, section)
            return found if isinstance(found, str) else resolved(found, depth + 1, in_text)
        return value

    def look_up(text: str) -> Any:
        from hydra.core.utils import setup_globals
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        nonlocal root
        try:
            if root is None:
                setup_globals()  # for ${now:%Y-%m-%d}
                root = OmegaConf.create(values, flags={"allow_objects": True})
            root["_asked"] = text
            found = root["_asked"]
        except (OmegaConfBaseException, RecursionError) as error:
            raise InputError(
                f"cannot resolve {brief(text)}: {str(error).splitlines()[0]}"
            ) from error
        return OmegaConf.to_container(found) if OmegaConf.is_config(found) else found

    sections = {}
    for section, value in values.items():
        sections[section] = resolved(value, 1, section in ("output", *_MERGED))
    return sections


def _refuse_secret(text: str, found: object, section: str) -> None:
    variables = re.findall(r"oc\.env:\s*['\"]?(\w+)", text)
    if redact(str(found)) != str(found) or any(map(is_secret_variable, variables)):
        raise InputError(
            f"{brief(redact(text))} in {section} gives a secret, which would be stored with the "
            "results. Read it with os.environ in the objective instead"
        )
