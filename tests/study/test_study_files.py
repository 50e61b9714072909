import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from gyrelab.base.errors import InputError
from gyrelab.study.yaml_files import dump_yaml, read_yaml
from support.studies import study_of

CLEAN = """\
name: Größe
algorithms:
  - pso
  - {name: mvs, centers: [2, 5]}
problems: [rastrigin]
dimensions: [10]
seeds: 3
budget: {evaluations: 10000}
"""


def cells_of(tmp_path, content):
    file = tmp_path / "study.yaml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    study = study_of(file=file)
    return study.name, [
        (cell.algorithm, cell.problem, cell.key, cell.seeds) for cell in study.cells
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("ö", "o\u0308"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("  -", "\xa0\xa0-").replace("seeds: ", "seeds:\xa0"),
        CLEAN.replace("pso", "PSO").replace("rastrigin", "Rastrigin").replace("seeds", "Seeds"),
        CLEAN.replace("centers", "CENTERS").replace("name: mvs", "Name: MVS"),
        CLEAN.replace("10000", "1e4"),
        CLEAN.replace("10000", "10_000"),
        CLEAN.replace("10000", "'10000'"),
        CLEAN.replace("{evaluations: 10000}", "1.0E+4"),
        CLEAN.replace("{evaluations: 10000}", "{evaluations_per_dimension: 1000}"),
        CLEAN.replace("[rastrigin]", "rastrigin").replace("[10]", "10"),
        CLEAN.replace("[10]", "[010]"),
        CLEAN.replace("seeds: 3", "seeds: [0, 1, 2, 1]"),
        f"# @package _global_\n---\n{CLEAN}rotate: no\n---\n",
        f"defaults: [_self_, {{executor: serial}}]\n{CLEAN}",
    ],
)
@pytest.mark.slow
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    assert cells_of(tmp_path, content) == cells_of(tmp_path, CLEAN)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("algorithms: [pso\nseeds: 3", "not valid YAML: line 2"),
        ("algorithms:\n\t- pso", "spaces, not tabs"),
        (CLEAN + "seeds: 4", "line 9: the key 'seeds' is given twice"),
        (CLEAN + "SEEDS: 4", "gives 'seeds' twice"),
        (CLEAN + "dimension: 4", "Did you mean 'dimensions'"),
        ("", "0 YAML documents"),
        (f"{CLEAN}---\n{CLEAN}", "2 YAML documents"),
        ("- pso", "must map keys to values"),
        ("name: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("seeds: " + "9" * 5000, "not valid YAML"),
        ("name: " + "[" * 30 + "]" * 30, "nested more than"),
        ("name: " + "[" * 5000 + "]" * 5000, "nest(ed|ing)"),
        ("name: &a [*a]", "inside itself"),
        (BOMB, "more than 100,000 values"),
        ("#" * 1_000_001, "larger than"),
        (CLEAN + "output: ${nowhere}", "cannot resolve"),
        (CLEAN + "output: ${output}", "cannot resolve"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        cells_of(tmp_path, content)


def test_interpolation_fills_paths_and_whole_values_but_leaves_labels():
    study = study_of(
        name="a",
        algorithms=[{"name": "pso", "label": "${name}", "population": "${seeds}"}],
        problems="sphere",
        seeds=7,
        output="out/${name}-${seeds}",
    )
    assert study.output.as_posix() == "out/a-7"
    assert study.cells[0].algorithm == "${name}"
    assert study.cells[0].recipe.algorithm.parameters["population"] == 7


TEXT = st.text(st.characters(categories=["L", "N", "P", "S"])) | st.sampled_from(
    ["1e4", "010", "no", "null", "1_0", "1:30", "2026-01-01", "", "<<", "=", "0x1f"]
)
PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@given(PLAIN)
def test_a_written_config_reads_back_here_and_in_other_tools(tmp_path_factory, value):
    file = tmp_path_factory.getbasetemp() / "written.yaml"
    file.write_text(dump_yaml({"key": value}), encoding="utf-8")
    assert read_yaml(file) == yaml.safe_load(file.read_bytes()) == {"key": value}
