"""Edits that cannot change a value keep a fingerprint, and all others change it."""

import py_compile
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyrelab.usercode.ast_digest import CODE, VERBATIM, digest_source, required_mode
from gyrelab.usercode.code import stale
from gyrelab.usercode.locate import locate
from support.user_files import call, write

MODEL = """\
import math
LIMITS = {"low": -1, **{"high": 1.0}}
class Beam:
    scale = 2
    def load(self, x, *, unit=None, name="N"):
        return f"{x:>{self.scale}} {name!r}" * 0
def cost(x):
    total = 0
    for _ in range(3):
        total += math.sin(x) ** 2
    total -= 1
    return total + len("a # b") + len(Beam().load(x))
"""
EDITS = [
    *[("= 2", "= 2.0"), ("= 2", "= True"), ("-1", "+1"), ("** 2", "* 2"), ("a # b", "a # c")],
    *[("    total -= 1", "        total -= 1"), ("sin", "cos"), ('"N"', 'b"N"'), ("!r", "")],
    *[('unit=None, name="N"', 'unit, name="N"'), ("=None", "=()"), ("=None", '=""')],
    *[("import math", "import cmath as math"), ("def cost", "@staticmethod\ndef cost")],
    *[("range(3)", "range(*3)"), ("**{", "None: {"), (":>", ":<"), ("total = 0", "total: int = 0")],
]
NOTE = st.text(st.characters(codec="utf-8", categories=["L", "N", "Zs"]), max_size=20)


def digest(text):
    return digest_source(text.encode(), CODE)


@st.composite
def annotated(draw):
    lines = [f'"""{draw(NOTE)}"""'] * draw(st.booleans())
    for line in MODEL.splitlines():
        lines += ["", f"  # {draw(NOTE)}"] * draw(st.integers(0, 2))
        lines.append(line + f"  # {draw(NOTE)}" * draw(st.booleans()))
        if (
            line.endswith(":")
            and line.lstrip().startswith(("def", "class"))
            and draw(st.booleans())
        ):
            lines.append(" " * (len(line) - len(line.lstrip()) + 4) + f'"""{draw(NOTE)}"""')
    return draw(st.sampled_from(["\n", "\r\n"])).join(lines) + "\n"


def live_fingerprint(text):
    namespace = {"__name__": "__main__"}
    exec(text, namespace)
    return locate(namespace["cost"], []).fingerprint


@given(annotated())
def test_comments_docstrings_and_blank_lines_cost_nothing(text):
    assert digest(text) == digest(MODEL)
    assert live_fingerprint(text) == live_fingerprint(MODEL)


def test_nor_does_a_formatter_or_another_encoding():
    formatted = (
        MODEL.replace('"', "'").replace("range(3)", "range(\n 0x3,\n)").replace("    ", "\t")
    )
    assert digest(formatted) == digest("\ufeff" + MODEL) == digest(MODEL)
    assert digest_source(b"# coding: latin-1\nk = '\xe9'", CODE) == digest("k = 'é'")
    assert digest_source("# coding: latin-1\nk = 'é'".encode(), CODE) != digest("k = 'é'")


def test_every_other_edit_counts():
    texts = [MODEL, *(MODEL.replace(old, new) for old, new in EDITS)]
    assert all(digest(text).startswith(CODE) for text in texts)
    assert len(set(map(digest, texts))) == len(texts)


def test_stored_digests_hold_under_every_python():
    assert digest(MODEL)[:21] == "code:04e509fb17ad5934"


def test_generated_code_with_long_sums_and_huge_numbers():
    text = "k = " + " + ".join(["x"] * 900) + "\nn = 0x" + "f" * 5000
    assert digest(text) == digest(text + " # a note") != digest(text + "f")


@pytest.mark.parametrize(
    ("model", "helper", "edit"),
    [
        ('"""1"""\ndef cost(): return __doc__', "", "model.py"),
        ("import helper\ndef cost(): return helper.k.__doc__", 'def k(): "1"', "helper.py"),
        ("import helper\ndef cost(): return getattr(helper, '__doc__')", '"1"', "helper.py"),
        (
            "from inspect import getdoc as d\nimport helper\ncost = lambda: d(helper)",
            '"1"',
            "helper.py",
        ),
        ("import inspect, helper\ncost = lambda: inspect.getsource(helper)", "# 1", "helper.py"),
    ],
)
def test_text_counts_where_the_code_reads_it(tmp_path, model, helper, edit):
    files = {"model.py": model, "helper.py": helper}
    before = locate("model.py:cost", [write(tmp_path / "a", files)])
    after = locate(
        "model.py:cost", [write(tmp_path / "b", files | {edit: files[edit].replace("1", "2")})]
    )
    assert call(before) != call(after)
    assert before.fingerprint != after.fingerprint


def test_a_live_function_that_reads_a_docstring():
    text = 'class Limit: "1"\ndef k(): "2"\ndef cost(x): return Limit.__doc__ + k.__doc__'
    texts = text, text.replace("1", "3"), text.replace("2", "3")
    assert len(set(map(live_fingerprint, texts))) == 3


def test_a_live_docstring_counts_only_if_it_is_read():
    by_name = 'def cost(x):\n    "1"\n    return getattr(cost, "__doc__")'
    assert live_fingerprint(by_name) != live_fingerprint(by_name.replace("1", "2"))
    wrapped = 'import numpy\n@numpy.vectorize\ndef cost(x):\n    "1"\n    return x'
    assert live_fingerprint(wrapped) == live_fingerprint(wrapped.replace("1", "2"))


@pytest.mark.parametrize("read", ["open(__file__).read()", "Path(__file__).read_text()"])
def test_a_script_that_reads_itself_counts_by_its_bytes(read):
    assert required_mode(f"print({read})".encode()) == VERBATIM
    assert required_mode(b"Path(__file__).with_name('deck').read_text()") == CODE


def test_a_scripts_help_text_makes_no_comment_count():
    text = '"""Help."""\ndef cost(x): return x\nparser = dict(description=__doc__)'
    assert digest(text.replace("return x", "\n  'Doc.'\n  return x  # y")) == digest(text)


@pytest.mark.parametrize(
    ("body", "is_code"),
    [
        ("importlib.import_module('pa' + 'rt').K", True),
        (f"subprocess.call([{sys.executable!r}, '-u', PART])", True),
        ("subprocess.call(['wc', PART], stdout=-3)", False),
        ("len(open(PART).read())", False),
        ("importlib.machinery.SourceFileLoader('p', PART).get_code('p')", True),
        ("__import__('runpy').run_path(PART)", True),
        ("importlib.import_module('pa' + 'rt'), open(PART).read()", False),
        ("open(PART).read(), importlib.import_module('pa' + 'rt')", False),
        (f"subprocess.call([{sys.executable!r}, PART]), open(PART).read()", False),
    ],
)
def test_files_met_on_the_way_are_code_only_if_python_runs_them(tmp_path, body, is_code):
    model = (
        f"import importlib, subprocess\nPART = __file__[:-8] + 'part.py'\ndef cost(): return {body}"
    )
    code = locate("model.py:cost", [write(tmp_path, {"model.py": model, "part.py": "K = 1"})])
    py_compile.compile(str(tmp_path / "part.py"))  # which Python then opens in its place
    call(code)
    read = code.files_read()
    write(tmp_path, {"part.py": "K = 1  # a note"})
    assert stale(read, code) == ([] if is_code else ["part.py"])
    write(tmp_path, {"part.py": "K = 2"})
    assert stale(read, code) == ["part.py"]
