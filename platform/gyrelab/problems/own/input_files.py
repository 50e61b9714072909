"""What a problem puts into each scratch folder: copies of `files`, and filled `templates`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gyrelab.base.arrays import Vector
from gyrelab.base.errors import InputError, brief
from gyrelab.base.values import as_list
from gyrelab.problems.own.attachments import Attachment, attach, read_files, scratch_name
from gyrelab.problems.own.scratch import Scratch
from gyrelab.problems.own.templates import Template, read_template
from gyrelab.problems.own.variables import Variables
from gyrelab.usercode.code import Code
from gyrelab.usercode.reads import unrecorded


@dataclass(frozen=True)
class InputFiles:
    files: tuple[Attachment, ...]
    templates: tuple[Attachment, ...]
    folders: tuple[str, ...]  # empty ones
    typed: dict[str, Any]  # both, as the study gave them

    @property
    def codes(self) -> list[Code]:
        return [each.code for each in (*self.files, *self.templates)]

    def entry(self) -> dict[str, Any]:
        return {"scratch": True, **self.typed}

    def identity(self) -> dict[str, Any]:
        kinds = {"files": self.files, "templates": self.templates}
        digests = {kind: {e.name: e.code.fingerprint for e in kinds[kind]} for kind in kinds}
        return {"scratch": True, **digests, **({"folders": self.folders} if self.folders else {})}

    def read_templates(self, variables: Variables) -> dict[str, Template]:
        with unrecorded():
            return {
                each.name: Template(read_template(each.path()), variables, each.code.name)
                for each in self.templates
            }

    def scratch(self, variables: Variables) -> Scratch:
        templates = self.read_templates(variables)

        def filled(point: Vector) -> dict[str, bytes]:
            design = variables.design(point)
            return {
                name: template.fill(design).encode(errors="surrogateescape")
                for name, template in templates.items()
            }

        return Scratch(self.files, self.folders, filled)


def read_input_files(
    files: Any, templates: Any, folders: Sequence[Path], scripts: Sequence[Code]
) -> InputFiles:
    if not isinstance(templates, Mapping):
        raise InputError(
            "templates must map each file to write to its template, as in "
            f"{{deck.in: deck.template}}, not {brief(templates)}"
        )
    filled = [
        Attachment(scratch_name(name), attach(source, "template", folders))
        for name, source in templates.items()
    ]
    # A template takes the place of a copy, as when a whole case folder holds a sample deck.
    names = {each.name for each in filled}
    found, empty = read_files(files, folders, scripts)
    copied = [each for each in found if each.name not in names]
    typed = {
        "files": [str(each) for each in as_list(files)],
        "templates": {str(name): str(source) for name, source in templates.items()},
    }
    return InputFiles(
        tuple(copied), tuple(filled), tuple(empty), {k: v for k, v in typed.items() if v}
    )
