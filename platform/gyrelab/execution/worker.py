"""The Ray task: one trial. Workers load this, NumPy and what the trial itself needs."""

import os
import pickle
from functools import cache, lru_cache

from gyrelab.base.digests import digest_of
from gyrelab.search.trial import Recipe, TrialRecord, run_trial, storable

REAL_HOME_VARIABLE = "GYRELAB_REAL_HOME"


def run_packed_trial(packed_recipe: bytes, packed_rest: bytes) -> bytes:
    """Take and give plain pickles, which Ray passes on faster than any other values."""
    key, seed, time_limit, threads = pickle.loads(packed_rest)
    _prepare_process(threads)
    try:
        recipe = _unpack(key, packed_recipe)
    except Exception as error:
        record = TrialRecord(key, seed, message=storable(f"{type(error).__name__}: {error}"))
    else:
        record = run_trial(recipe, seed, time_limit, may_exit=True)
    return pickle.dumps(record)


@cache
def _prepare_process(threads: int) -> None:
    from threadpoolctl import threadpool_limits

    if home := os.environ.pop(REAL_HOME_VARIABLE, None):  # a local Ray starts with a private one
        os.environ["HOME"] = home
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(threads)  # for libraries that load later
    threadpool_limits(threads)


@lru_cache(maxsize=8)
def _unpack(key: str, packed_recipe: bytes) -> Recipe:
    recipe: Recipe = pickle.loads(packed_recipe)
    if digest_of(recipe.identity()) != key:
        raise RuntimeError(
            "this worker's code is not the driver's: it has another version of gyrelab or of a "
            "library that the trial uses"
        )
    return recipe
