"""How one driver copes with many short trials: time, memory, resuming and its intake.

    python benchmarks/scale.py                    # 100,000 and 1,000,000 trials
    python benchmarks/scale.py --trials 500       # 500 and 5,000, to try it

Each study is a whole `gyrelab run`, on a private Ray and with MLflow on SQLite: 100 seeds a cell,
300 evaluations a trial. It prints Markdown, and fails if a target is missed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import psutil

ALGORITHMS = ("pso", "vs", "gwo", "spo", "random_search")
SEEDS = 100
MOST_GROWTH, MOST_GIGABYTES, MOST_RESUME_SECONDS = 12, 2, 120
TRIAL_SECONDS = {"10 ms": 0.01, "1 s": 1, "1 min": 60}


@dataclass(frozen=True)
class Measured:
    seconds: float
    family_gigabytes: float  # with Ray's processes and the one that feeds MLflow
    gigabytes: float
    computed: int
    intake: float | None  # trials for each second of the driver's CPU time


def study_words(trials: int) -> list[str]:
    """A larger study has more cells, which differ in their shift and so cost the same."""
    problems = trials // (SEEDS * len(ALGORITHMS))
    shifts = [round(0.0001 * (step + 1), 4) for step in range(problems)]
    grid = [f"algorithms=[{','.join(ALGORITHMS)}]", "problems=[rastrigin]", f"shift={shifts}"]
    return [*grid, "dimensions=10", f"seeds={SEEDS}", "budget=300", f"name=scale-{trials}"]


def measure(trials: int, folder: Path) -> Measured:
    figures = folder / "figures.json"
    command = [
        sys.executable,
        Path(__file__).resolve(),
        "--trials",
        str(trials),
        "--drive",
        figures,
    ]
    environment = os.environ | {"MLFLOW_TRACKING_URI": "sqlite:///mlflow.db"}
    started = time.monotonic()
    driver = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    family = 0.0
    while driver.poll() is None:
        family = max(family, gigabytes_of_family(driver))
        time.sleep(1)
    if driver.returncode:
        sys.exit(f"the study of {trials:,} trials failed")
    return Measured(time.monotonic() - started, family, **json.loads(figures.read_text()))


def gigabytes_of_family(driver: psutil.Process) -> float:
    """Pages that processes share count for each, so this is an upper bound."""
    total = 0
    with suppress(psutil.Error):
        for process in (driver, *driver.children(recursive=True)):
            total += process.memory_info().rss
    return total / 1e9


def drive(trials: int, figures: Path) -> int:
    """Be the driver, and note its CPU time, over all threads, whenever it stores a batch."""
    from gyrelab.cli.main import main
    from gyrelab.results.store import Store

    batches: list[tuple[float, int]] = []
    add = Store.add

    def timed_add(store, records):
        add(store, records)
        if records:
            batches.append((time.process_time(), len(records)))

    with patch.object(Store, "add", timed_add):
        status = main(["run", *study_words(trials), "tracking.required=true"])
    counts = [count for _, count in batches]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = {
        "gigabytes": peak * (1 if sys.platform == "darwin" else 1024) / 1e9,
        "computed": sum(counts),
        "intake": sum(counts[1:]) / (batches[-1][0] - batches[0][0]) if counts[1:] else None,
    }
    figures.write_text(json.dumps(found))
    return status


def report(small: Measured, large: Measured, resumed: Measured) -> bool:
    from gyrelab.base.machine import describe_machine

    growth, peak = large.seconds / small.seconds, max(large.gigabytes, resumed.gigabytes)
    print(
        f"| | {small.computed:,} trials | {large.computed:,} trials | Target |\n|---|--:|--:|---|"
    )
    print(
        f"| The whole command | {small.seconds:.0f} s | {large.seconds:.0f} s, {growth:.1f}-fold "
        f"| at most {MOST_GROWTH}-fold |\n"
        f"| The driver's peak memory | {small.gigabytes:.2f} GB | {peak:.2f} GB "
        f"| under {MOST_GIGABYTES} GB |\n"
        f"| With Ray and the process that feeds MLflow | {small.family_gigabytes:.2f} GB "
        f"| {max(large.family_gigabytes, resumed.family_gigabytes):.2f} GB | |\n"
        f"| Resuming it when finished | | {resumed.seconds:.0f} s "
        f"| under {MOST_RESUME_SECONDS} s |\n"
        f"| Trials a second that the driver can take in | {small.intake:,.0f} "
        f"| {large.intake:,.0f} | |\n"
    )
    print("| A trial takes | Cores that one driver keeps busy |\n|---|--:|")
    for name, seconds in TRIAL_SECONDS.items():
        print(f"| {name} | {float(f'{large.intake * seconds:.2g}'):,.0f} |")
    print(f"\nMeasured on {os.cpu_count()} cores: {describe_machine()}.")
    return growth <= MOST_GROWTH and peak < MOST_GIGABYTES and resumed.seconds < MOST_RESUME_SECONDS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100_000, help="of the smaller study")
    parser.add_argument("--drive", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.trials <= 0 or arguments.trials % (SEEDS * len(ALGORITHMS)):
        parser.error(f"--trials must be a multiple of {SEEDS * len(ALGORITHMS)}")
    if arguments.drive:
        return drive(arguments.trials, arguments.drive)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        small = measure(arguments.trials, Path(first))
        large = measure(10 * arguments.trials, Path(second))
        resumed = measure(10 * arguments.trials, Path(second))
    if (large.computed, resumed.computed) != (10 * arguments.trials, 0):
        sys.exit(f"{large.computed} trials ran, and {resumed.computed} more on resuming")
    return 0 if report(small, large, resumed) else 1


if __name__ == "__main__":
    sys.exit(main())
