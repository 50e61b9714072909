"""How much worse an algorithm does once the optimum is moved (after Kudela, 2023)."""

import numpy as np
import pandas as pd

from gyrelab.analysis.samples import RESAMPLES, Floats
from gyrelab.results.floors import FLOOR

BIAS_THRESHOLD = 10
PUBLISHED = "published"
# Each names the columns NAME_ratio, NAME_low and NAME_high.
VARIANTS = {"shift": "shifted", "diagonal": "shifted along the diagonal", "rotation": "rotated"}
_CASE = ["function", "dimension", "budget"]


def median_errors(trials: pd.DataFrame) -> pd.DataFrame:
    """Give a row an algorithm and function, with a column of floored medians for each variant."""
    errors = _errors(trials).groupby(["algorithm", *_CASE, "variant"], sort=False)["error"].median()
    return errors.unstack(sort=False).reindex(columns=[PUBLISHED, *VARIANTS]).reset_index()


def audit_table(trials: pd.DataFrame) -> pd.DataFrame:
    """Give a row an algorithm: the geometric mean over functions of moved over published error.

    A trial that failed has no error, and so is left out and counted. So is a function whose
    medians are both infinite; one infinity counts as the largest float.
    The 95% interval resamples seeds, and takes the functions as given.
    """
    errors = _errors(trials)
    rows = []
    for algorithm, own in trials.groupby("algorithm", sort=False):
        tables = [
            case.pivot(index="seed", columns="variant", values="error")
            for _, case in errors[errors["algorithm"] == algorithm].groupby(_CASE, sort=False)
        ]
        row: dict[str, object] = {"algorithm": algorithm}
        for variant in VARIANTS:
            ratio, low, high, functions = _geometric_mean(tables, variant)
            row |= {f"{variant}_ratio": ratio, f"{variant}_low": low, f"{variant}_high": high}
            if variant == "shift":
                row |= {"biased": None if np.isnan(ratio) else bool(ratio > BIAS_THRESHOLD)}
                row |= {"functions": functions}
        rows.append(row | {"seeds": own["seed"].nunique(), "failed": (own["status"] != "ok").sum()})
    table = pd.DataFrame(rows)
    first = ["algorithm", "shift_ratio", "biased"]
    last = ["functions", "seeds", "failed"]
    return table[[*first, *(name for name in table if name not in first + last), *last]]


def _errors(trials: pd.DataFrame) -> pd.DataFrame:
    shifted, rotated = trials["shift"] > 0, trials["rotate"]
    variant = np.select(
        [rotated & shifted, rotated, shifted & (trials["shift_mode"] == "diagonal"), shifted],
        ["", "rotation", "diagonal", "shift"],
        PUBLISHED,
    )
    errors = trials[["algorithm", *_CASE, "seed"]].assign(
        variant=variant, error=trials["error"].clip(lower=FLOOR)
    )
    return errors[errors["error"].notna() & (variant != "")]


def _geometric_mean(tables: list[pd.DataFrame], variant: str) -> tuple[float, float, float, int]:
    rng = np.random.default_rng(0)
    logs: list[Floats] = []  # for each function, the sample's own and then each resample's
    fewest_seeds = np.inf
    for table in tables:
        # A seed gives both variants the same random numbers, so seeds are resampled in pairs.
        pairs = table.reindex(columns=[PUBLISHED, variant]).dropna().to_numpy()
        if not len(pairs) or not np.isfinite(np.median(pairs, axis=0)).any():
            continue
        seeds = np.arange(len(pairs))
        picks = np.vstack([seeds, rng.choice(seeds, (RESAMPLES, len(seeds)))])
        medians = np.log10(np.minimum(np.median(pairs[picks], axis=1), np.finfo(float).max))
        logs.append(medians[:, 1] - medians[:, 0])
        fewest_seeds = min(fewest_seeds, len(pairs))
    if not logs:
        return np.nan, np.nan, np.nan, 0
    means = np.mean(logs, axis=0)
    ends = np.quantile(means[1:], [0.025, 0.975]) if fewest_seeds > 1 else [np.nan, np.nan]
    with np.errstate(over="ignore"):
        ratio, low, high = np.power(10.0, [means[0], *ends]).tolist()
    return ratio, low, high, len(logs)
