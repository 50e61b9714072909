import pickle

import numpy as np
import pytest

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.search.ask_tell import Optimizer
from gyrelab.search.minimize import minimize
from support.user_files import python, write

BOX = [(-2, 2), (0, 5)]
SETTINGS = {"max_evaluations": 150, "seed": 3, "integrality": [0, 1], "maximize": True}


def hill(x):
    return -np.square(x - 1.2).sum(axis=-1)


def wall(x):
    return x[..., 0] - 1


@pytest.mark.parametrize("method", ["pso", "lshade", "cmaes", "auto"])
def test_it_equals_minimize_though_saved_and_loaded_at_every_step(method):
    optimizer = Optimizer(BOX, method, **SETTINGS)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(hill(points), constraints=wall(points))
    expected = minimize(hill, BOX, method, constraints=wall, **SETTINGS)
    assert expected.pop("margins") == {"constraint 1 (wall)": -wall(expected.x)}
    np.testing.assert_equal(dict(pickle.loads(pickle.dumps(optimizer)).result()), dict(expected))


def test_mistakes_lose_nothing():
    optimizer = Optimizer(BOX, "random_search", max_evaluations=5, options={"population": 3})
    with pytest.raises(GyrelabError, match="call ask"):
        optimizer.tell([1, 2, 3])
    with pytest.raises(GyrelabError, match="no result before"):
        optimizer.result()
    optimizer.ask()[:] = 99
    points = optimizer.ask()
    for wrong in [1, 2], [1, None, 3], np.ones((3, 2)):
        with pytest.raises(InputError, match="values"):
            optimizer.tell(wrong)
    optimizer.tell([np.nan, 2, 3])
    result = optimizer.result()
    assert (result.fun, result.x.tolist(), result.success) == (2, points[1].tolist(), False)
    assert points.max() <= 5
    assert len(optimizer.ask()) == 2
    with pytest.raises(InputError, match="with every batch"):
        optimizer.tell([0, 0], constraints=[0, 0])
    optimizer.tell([4, 5])
    assert optimizer.done
    assert optimizer.result().success
    with pytest.raises(GyrelabError, match="budget is spent"):
        optimizer.ask()


def test_a_saved_search_names_a_method_by_its_file(tmp_path, monkeypatch):
    source = "from gyrelab.algorithms.builtin import pso\nclass Mine(pso.ParticleSwarm): pass"
    monkeypatch.chdir(write(tmp_path, {"mine.py": source}))
    saved = pickle.dumps(Optimizer(BOX, "mine.py:Mine", options={"population": 4}))
    assert python(f"import pickle; print(len(pickle.loads({saved!r}).ask()))", tmp_path) == "4"


def test_a_saved_search_that_takes_another_course_is_refused():
    state = Optimizer(BOX, seed=0).__getstate__()
    state["points"] = state["points"] + 1e-9
    with pytest.raises(GyrelabError, match="another course"):
        Optimizer.__new__(Optimizer).__setstate__(state)
