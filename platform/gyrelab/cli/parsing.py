"""Parse a command's arguments, as its module declares them."""

import argparse
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from gyrelab.base.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse_command(command: ModuleType, words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog=f"gyrelab {command.__name__.rpartition('.')[2]}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # a later flag must not break a script that shortened an earlier one
    )
    command.add_arguments(parser)
    parse = getattr(command, "parse", argparse.ArgumentParser.parse_intermixed_args)
    return parse(parser, _without_cfg_value(words))


def _without_cfg_value(words: Sequence[str]) -> list[str]:
    """Hydra's users write `--cfg job`, and ours may write `--cfg my-study.yaml`."""
    kept: list[str] = []
    for word in words:
        for part in word.split("=", 1) if word.startswith("--cfg=") else [word]:
            if kept[-1:] != ["--cfg"] or part not in ("job", "all"):
                kept.append(part)
    return kept
