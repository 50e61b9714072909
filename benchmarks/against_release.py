"""Run each algorithm here and in an earlier commit: are the bits the same, and how is the time?

    python benchmarks/against_release.py [--commit 969829a] [--through trial] [ALGORITHM ...]

A search goes through a study's `trial`, `minimize`, or `minimize` with a `batched` function.
The two take turns, and the median ratio of their CPU times counts. The exit status is 1 if the bits
differ though the revision does not.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from hashlib import sha256
from pathlib import Path
from statistics import geometric_mean, median

ROOT = Path(__file__).parents[1]
RELEASE_1 = "969829a"
CASES = [(name, d) for d in (30, 1000) for name in ("sphere", "rastrigin")]
EVALUATIONS = {30: 15_000, 1000: 3000}


def serve() -> None:
    """Run the trials that standard input asks for, with whichever gyrelab is on the path."""
    import numpy as np

    import gyrelab
    from gyrelab.algorithms.registry import find_algorithm
    from gyrelab.search.budget import Budget

    try:
        from gyrelab.search.run import drive
    except ImportError:  # releases 1 and 2
        from gyrelab.search.driver import drive

    for line in sys.stdin:
        name, through, function, dimension, seed = json.loads(line)
        kind, problem = find_algorithm(name), gyrelab.get_problem(function, dimension)
        algorithm = kind() if name in ("abc", "cmaes", "pattern_search") else _with_30_points(kind)
        rng, budget = np.random.Generator(np.random.SFC64(seed)), EVALUATIONS[dimension]
        bounds = list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
        batched, fun = through == "batched", problem.function
        fun = fun if batched else lambda x, fun=fun: fun(x[None]).item()
        started = time.process_time()
        if through == "trial":
            found = drive(algorithm, problem, Budget(budget), rng)
        else:
            settings = {"max_evaluations": budget, "seed": seed, "batched": batched}
            found = gyrelab.minimize(fun, bounds, algorithm, **settings)
        seconds = time.process_time() - started
        bits = sha256(found.x.tobytes() + found.trace_values.tobytes()).hexdigest()
        print(json.dumps([seconds, bits, getattr(kind, "revision", 1)]), flush=True)


def _with_30_points(kind: type) -> object:
    return kind(population=30) if hasattr(kind, "population") else kind()


def start(source: Path) -> "subprocess.Popen[str]":
    settings = {"PYTHONPATH": str(source / "platform"), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"], env=os.environ | settings, **pipes
    )


def ask(worker: "subprocess.Popen[str]", *trial: object) -> list:
    print(json.dumps(trial), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main() -> int:
    from checks.harness import print_row

    from gyrelab.algorithms.registry import builtin_names

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", default=builtin_names())
    parser.add_argument("--commit", default=RELEASE_1)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--through", choices=("trial", "minimize", "batched"), default="trial")
    arguments = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", arguments.commit, "platform"], cwd=ROOT)
    print_row(["Algorithm", *(f"{name}, d = {d}" for name, d in CASES), "Bits"], heading=True)
    table, status = [], 0
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch, filter="data")
        with start(Path(scratch)) as old, start(ROOT) as new:
            for name in arguments.algorithms:
                ratios, same, revised = [], True, False
                for case in CASES:
                    seeds = range(arguments.rounds)
                    trials = [(name, arguments.through, *case, seed) for seed in seeds]
                    runs = [(ask(old, *trial), ask(new, *trial)) for trial in trials]
                    ratios.append(median(now[0] / was[0] for was, now in runs))
                    same &= all(was[1] == now[1] for was, now in runs)
                    revised |= any(was[2] != now[2] for was, now in runs)
                status |= not (same or revised)
                bits = "same" if same else "revised" if revised else "**differ**"
                print_row([f"`{name}`", *(f"{ratio:.2f}" for ratio in ratios), bits])
                table.append(ratios)
    print_row(
        ["geometric mean", *(f"{geometric_mean(c):.2f}" for c in zip(*table, strict=True)), ""]
    )
    return status


if __name__ == "__main__":
    raise SystemExit(serve() if sys.argv[1:] == ["--serve"] else main())
