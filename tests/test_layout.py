"""What `make lint`'s import rules cannot see, and the names that users import."""

import ast
import re
from importlib import import_module
from pathlib import Path

import gyrelab

PACKAGE = Path(gyrelab.__file__).parent
# These choose a module by a user's word, or ask a cluster which gyrelab it has.
MAY_IMPORT_BY_NAME = {
    *("__init__.py", "cli/main.py", "algorithms/registry.py", "algorithms/builtin/cmaes.py"),
    *("execution/capacity.py", "execution/worker.py", "execution/jobs_start.py"),
    "algorithms/outside/catalog.py",
    *("usercode/code.py", "usercode/locate.py", "usercode/modules.py"),
}
RELEASE_1 = {
    "gyrelab": "Algorithm Box GyrelabError InputError Optimizer Schedule Search get_problem "
    "list_algorithms load minimize parameter run testing __version__",
    "gyrelab.testing": "CHECKS check_algorithm",
}


def test_no_import_hides_in_a_string():
    def imports_by_name(file):
        nodes = ast.walk(ast.parse(file.read_bytes()))
        names = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
        return bool(names & {"import_module", "__import__"})

    files = filter(imports_by_name, PACKAGE.rglob("*.py"))
    assert {file.relative_to(PACKAGE).as_posix() for file in files} == MAY_IMPORT_BY_NAME


def test_one_file_uses_rays_private_modules():
    files = [f for f in PACKAGE.rglob("*.py") if re.search(rb"\bray\._[a-z]", f.read_bytes())]
    assert files == [PACKAGE / "execution/ray_private.py"]


def test_every_released_name_imports():
    for module, names in RELEASE_1.items():
        assert [name for name in names.split() if not hasattr(import_module(module), name)] == []
    assert all(getattr(gyrelab.testing, c.__name__) is c for c in gyrelab.testing.CHECKS)
