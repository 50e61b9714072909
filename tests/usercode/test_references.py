"""Code that is named as file.py:name or package.module:name."""

import os
import pickle
import py_compile
import shutil
import sys
import typing
from importlib.util import find_spec
from pathlib import Path

import pytest

from gyrelab.base.errors import InputError
from gyrelab.usercode.locate import is_reference, locate
from support.user_files import call, python, write

MODEL = {
    "model.py": "import helper\ndef cost(x): return helper.scale() * x\n",
    "helper.py": "from parts.deep import K\ndef scale(): return K\n",
    "parts/deep.py": "K = 2\n",
    "unused.py": "",
}


@pytest.mark.parametrize(
    "text", ["m.py:f", "a/b c/m-1.py:f", r"C:\a\M.PY:f", "a.b:F.g", "m:f", " m.py : f "]
)
def test_references(text):
    assert is_reference(text)


@pytest.mark.parametrize("text", ["pso", "classic23/f5", "m.py", "m.py:", ":f", "a/b:f", "m:1", 3])
def test_other_names_are_not_references(text):
    assert not is_reference(text)


def test_a_file_brings_the_modules_that_it_imports(tmp_path):
    code = locate("model.py:cost", [write(tmp_path, MODEL)])
    assert call(code, 5) == 10
    assert (code.name, code.reference, code.root) == ("cost", "model.py:cost", tmp_path)
    assert set(code.files) == {tmp_path / name for name in MODEL if name != "unused.py"}
    assert not {"model", "helper", "parts"} & set(sys.modules)
    assert not list(tmp_path.rglob("*.pyc"))


def test_the_fingerprint_follows_the_content_alone(tmp_path):
    first = locate("model.py:cost", [write(tmp_path / "a", MODEL)]).fingerprint
    write(tmp_path / "b", MODEL | {"unused.py": "edited = True"})
    for text, folder, reference in [
        ("model:cost", "b", "model:cost"),
        (f"{tmp_path}/b/model.py:cost", ".", "b/model.py:cost"),
        ("../b/model.py:cost", "a", f"{tmp_path.as_posix()}/b/model.py:cost"),
    ]:
        code = locate(text, [tmp_path / folder])
        assert (code.fingerprint, code.reference) == (first, reference)


def test_an_edit_is_seen_despite_equal_size_and_time_and_a_pyc(tmp_path):
    deep = write(tmp_path, MODEL) / "parts/deep.py"
    py_compile.compile(str(deep))
    before, times = locate("model.py:cost", [tmp_path]), deep.stat()
    deep.write_text("K = 3\n")
    os.utime(deep, ns=(times.st_atime_ns, times.st_mtime_ns))
    after = locate("model.py:cost", [tmp_path])
    assert after.fingerprint != before.fingerprint
    assert (call(before, 1), call(after, 1)) == (2, 3)


def test_files_of_one_name_in_two_folders_stay_apart(tmp_path):
    lazy = "def cost():\n    import helper\n    return helper.K\n"
    codes = [
        locate("model.py:cost", [write(tmp_path / k, {"model.py": lazy, "helper.py": f"K = {k}"})])
        for k in "12"
    ]
    with codes[0].watching(), codes[1].watching():
        assert [code.load()() for code in codes * 2] == [1, 2, 1, 2]


def test_the_first_folder_that_has_the_file_wins(tmp_path):
    write(tmp_path, {"b/m.py": "f = 'b'", "c/m.py": "f = 'c'"})
    folders = [tmp_path / name for name in "abc"]
    assert locate("m.py:f", folders).load() == locate("m:f", folders).load() == "b"


@pytest.mark.parametrize("text", ["src/pack/model.py:Fit.cost", "pack.model:Fit.cost"])
def test_a_package_may_import_itself_in_either_way(tmp_path, text):
    model = """
        from __future__ import annotations
        import dataclasses, pack.two
        from . import one
        @dataclasses.dataclass
        class Fit:
            size: int = 0
            @staticmethod
            def cost(): return one.K + pack.two.K + pack.K
    """
    files = {"__init__": "K = 100", "one": "K = 1", "two": "from .one import *", "model": model}
    write(tmp_path, {f"src/pack/{name}.py": source for name, source in files.items()})
    code = locate(text, [tmp_path, tmp_path / "src"])
    assert call(code) == 102
    assert len(code.files) == 4


def test_plain_imports_in_a_package_find_siblings_but_libraries_first(tmp_path):
    write(tmp_path, {"a/__init__.py": "", "a/m.py": "from helper import f", "a/helper.py": "f = 1"})
    write(
        tmp_path,
        {"b/__init__.py": "", "b/n.py": "from string import digits", "b/string.py": "digits = 0"},
    )
    assert locate("a/m.py:f", [tmp_path]).load() == 1
    assert locate("b/n.py:digits", [tmp_path]).load() == "0123456789"


def test_a_folder_named_like_a_library_does_not_hide_it(tmp_path):
    write(tmp_path, {"m.py": "import numpy, json\nf = numpy.e", "numpy/a.txt": "", "json/b": ""})
    assert locate("m.py:f", [tmp_path]).load() == pytest.approx(2.718281828)


def test_a_file_named_like_a_library_hides_it_from_the_user_alone(tmp_path, monkeypatch):
    write(tmp_path, {"m.py": "from filelock import f", "filelock.py": "f = 'mine'"})
    monkeypatch.delitem(sys.modules, "filelock", raising=False)
    code = locate("m.py:f", [tmp_path])
    with code.watching():
        assert code.load() == "mine"
        assert not Path(find_spec("filelock").origin).is_relative_to(tmp_path)


def test_pickle_and_importlib_find_siblings_by_their_plain_names(tmp_path):
    model = """
        import importlib, pickle
        SAVED = pickle.loads(b"cshapes\\nSquare\\n.")
        def cost():
            import shapes
            return SAVED is shapes.Square, importlib.import_module("plug.in_").K
    """
    write(tmp_path, {"m.py": model, "shapes.py": "class Square: pass", "plug/in_.py": "K = 7"})
    code = locate("m.py:cost", [tmp_path])
    assert call(code) == (True, 7)
    assert list(code.files_read()) == ["plug/in_.py"]
    assert not {"shapes", "plug", "plug.in_"} & set(sys.modules)


def test_the_code_can_use_a_pool_of_fresh_processes(tmp_path):
    model = """
        import multiprocessing
        def double(x): return 2 * x
        def cost():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply_async(double, [4]).get(timeout=60)
    """
    write(tmp_path, {"sub/m.py": model})
    script = """
        from gyrelab.usercode.locate import locate
        code = locate("sub/m.py:cost", ["."])
        with code.watching():
            print(code.load()())
    """
    assert python(script, tmp_path) == "8"


def test_annotations_can_be_resolved_after_loading(tmp_path):
    source = "from __future__ import annotations\nSize = int\nclass Mine:\n    size: Size"
    loaded = locate("m.py:Mine", [write(tmp_path, {"m.py": source})]).load()
    assert typing.get_type_hints(loaded) == {"size": int}


def test_a_file_saved_on_windows_loads(tmp_path):
    (tmp_path / "my model-1.2.py").write_bytes("\ufeffdef f():\r\n    return 'é'\r\n".encode())
    assert call(locate("my model-1.2.py:f", [tmp_path])) == "é"


def test_an_installed_module_needs_no_files():
    code = locate("math:fsum", [])
    assert (call(code, [1, 2]), code.files, code.root) == (3, (), None)


def test_a_worker_finds_its_own_copy_and_refuses_another_version(tmp_path):
    code = locate("model.py:cost", [write(tmp_path / "driver", MODEL)])
    shutil.move(tmp_path / "driver", tmp_path / "good")
    write(tmp_path / "edited", MODEL | {"helper.py": "def scale(): return 0"})
    (tmp_path / "empty").mkdir()
    script = f"""
        import os, pickle
        for folder in "empty", "edited", "good":
            os.chdir({str(tmp_path)!r} + "/" + folder)
            try:
                print(pickle.loads({pickle.dumps(code)!r}).load()(4))
            except ValueError as error:
                print(error)
    """
    missing, edited, good = python(script, tmp_path).splitlines()
    assert "is neither there nor in" in missing
    assert "helper.py differs from the file with which the study began" in edited
    assert good == "8"


def test_a_lazy_import_refuses_a_file_edited_since(tmp_path):
    write(tmp_path, {"m.py": "def f():\n    import late", "late.py": "K = 1"})
    code = locate("m.py:f", [tmp_path])
    write(tmp_path, {"late.py": "K = 2"})
    with pytest.raises(InputError, match=r"late\.py has been edited"):
        call(code)


def test_data_drawn_at_import_are_the_same_everywhere(tmp_path):
    files = {"m.py": "import numpy, random\nf = numpy.random.rand(), random.random()"}
    first, second = (locate("m.py:f", [write(tmp_path / name, files)]).load() for name in "ab")
    assert first == second


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\ndef f(:", r"m\.py, line 2: SyntaxError"),
        ("\n\n1 / 0", r"m\.py, line 3: ZeroDivisionError"),
        ("import broken", r"broken\.py, line 2: KeyError"),
        ("import absent_", r"m\.py, line 1: ModuleNotFoundError: No module named 'absent_'"),
        ("import numpy\nnumpy.loadtxt('gone.csv')", r"m\.py, line 2: FileNotFoundError"),
        ("raise SystemExit(0)", r"line 1: it exits when it is imported"),
        ("def ff(): pass", r"unknown name 'f' in m\.py\. Did you mean 'ff'"),
        (
            "import gyrelab.usercode.locate as c, pathlib\n"
            "c.locate('m.py:f', [pathlib.Path(__file__).parent])",
            r"line 2: it starts a study when it is imported",
        ),
    ],
)
def test_errors_name_their_line(tmp_path, source, message):
    write(tmp_path, {"m.py": source, "broken.py": "\n{}[1]"})
    with pytest.raises(InputError, match=message):
        locate("m.py:f", [tmp_path])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gone.py:f", r"cannot find the file gone\.py in "),
        ("gone_:f", "No module named 'gone_'"),
        ("parts.gone:f", r"there is no module parts\.gone"),
        ("model.py", r"must have the form file\.py:name"),
    ],
)
def test_what_cannot_be_found_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        locate(text, [write(tmp_path, MODEL)])
