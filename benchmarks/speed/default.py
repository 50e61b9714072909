"""Our own CMA-ES beside pygmo's, and the time that `auto` takes for itself."""

from contextlib import ExitStack
from functools import partial
from statistics import median

from benchmarks.speed.markdown import figure, judged, table
from benchmarks.speed.processes import Worker
from benchmarks.speed.protocol import EVALUATIONS

CMA_TARGET = 2  # pygmo's time over ours
OWN_TIME_TARGET = 100  # microseconds an evaluation
_ROUNDS = 15
_CMA_CASES = {
    "Sphere, in Python": ("sphere", {}),
    "Rastrigin, in Python": ("rastrigin", {}),
    "Rastrigin, pygmo's own in C++": ("rastrigin", {"native": True}),
}
_AUTO_CASES = (10, 1000), (10, 100_000), (1000, 100_000)  # dimension and evaluations
_MEMORY_ITERATIONS = 4000, 40_000


def cma(_):
    rows = []
    with ExitStack() as stack:
        ours, theirs = (stack.enter_context(Worker(name)) for name in ("gyrelab", "pygmo"))
        for title, (function, more) in _CMA_CASES.items():
            case = {"function": function, "dimension": 30, "evaluations": EVALUATIONS}
            runners = [
                partial(ours, "trial", algorithm="active_cmaes"),
                partial(theirs, "trial", library="pygmo", algorithm="cmaes", **more),
                partial(ours, "trial", algorithm="cmaes"),
            ]
            rounds = [[run(**case, seed=s)["seconds"] for run in runners] for s in range(_ROUNDS)]
            times = [figure(1000 * median(column)) for column in zip(*rounds, strict=True)]
            ratio = median(peer / own for own, peer, _ in rounds)
            rows.append([title, *times, judged(ratio, ratio >= CMA_TARGET)])
    header = "`active_cmaes`, ms", "pygmo, ms", "`cmaes`, ms", "pygmo's time over ours"
    return table(["Objective", *header], rows)


def auto(_):
    rows = []
    with Worker("gyrelab") as worker:
        for dimension, evaluations in _AUTO_CASES:
            rows.append([dimension, f"{evaluations:,}"])
            for function in "rosenbrock", "rastrigin", "ackley":
                case = {"function": function, "dimension": dimension, "evaluations": evaluations}
                times = worker("floor", algorithm="auto", **case)
                own = 1e6 * (times["trial"] - times["objective"]) / evaluations
                rows[-1].append(judged(own, own <= OWN_TIME_TARGET))
    times = table(["d", "Evaluations", "Rosenbrock, µs", "Rastrigin, µs", "Ackley, µs"], rows)
    peaks = []
    for iterations in _MEMORY_ITERATIONS:
        with Worker("gyrelab") as worker:
            used = worker(
                "memory", algorithm="auto", dimension=1000, iterations=iterations, every=1
            )
        peaks.append(f"{used['bytes'] / 1e6:.0f} MB in {used['evaluations']:,} evaluations")
    return f"{times}\n\nAt d = 1000, the process held at most {' and '.join(peaks)}."
