"""Read a command's words, as its module declares them."""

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
    return parse(parser, list(words))
