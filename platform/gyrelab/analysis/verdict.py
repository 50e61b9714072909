"""Say in plain sentences who leads, and how sure that is."""

import numpy as np
import pandas as pd

from gyrelab.analysis.evidence import Evidence
from gyrelab.analysis.significance import ALPHA
from gyrelab.base.wording import counted, listed, p_value


def findings(study: Evidence) -> list[str]:
    scores = study.scores
    if not len(scores.trials):
        return ["No trial has run, so there is nothing to compare."]
    if np.isnan(scores.value).all():
        return ["No trial gave a feasible result, so there is nothing to compare."]
    if scores.counts.any(axis=0).sum() == 1:
        return _alone(study)
    if study.leader is None:
        return ["No problem has results from every algorithm, so there is no overall ranking."]
    if (pd.Series(scores.score).groupby(scores.case).nunique() == 1).all():
        solved = f": every error is {scores.solved_at} or less" if scores.solved.all() else ""
        return [f"The algorithms cannot be told apart, as all their results tie{solved}."]
    record = study.record_of(study.leader).set_index("opponent").loc[study.ranked.index[1:]]
    sentences = [
        _lead(study),
        _on_these_problems(study, record),
        _beyond_these_problems(study, record),
        _against_random_search(study),
    ]
    return [sentence for sentence in sentences if sentence]


def _alone(study: Evidence) -> list[str]:
    scores = study.scores
    sentences = [f"Only {study.leader} ran, so there is nothing to compare it with."]
    if known := int(scores.cases["has_optimum"].to_numpy()[scores.case].sum()):
        sentences.append(
            f"It came within {scores.solved_at} of the known optimum in {scores.solved.sum():,} "
            f"of {counted(known, 'trial')}."
        )
    return sentences


def _lead(study: Evidence) -> str:
    ranks, cases = study.ranked, study.ranked_cases
    first = ranks.index[ranks == ranks.iloc[0]]
    rest = ranks.iloc[len(first) :]
    who = f"{first[0]} leads" if len(first) == 1 else f"{listed(first)} share the lead"
    if len(cases) == 1:
        what = "median" if study.scores.counts.max() > 1 else "value"
        behind = f", ahead of {listed(rest.index, 3)}" if len(rest) else ""
        return f"{who} on {cases['label'].iloc[0]}, with the best {what}{behind}."
    behind = listed(f"{name} ({rank:.2f})" for name, rank in rest.iloc[:2].items())
    over = f"{len(cases):,} problems"
    if 1 < (functions := cases["function"].nunique()) < len(cases):
        over = f"{functions:,} functions ({over})"
    return (
        f"{who}, with a mean rank of {ranks.iloc[0]:.2f} over {over}"
        f"{', followed by ' + behind if behind else ''}."
    )


def _on_these_problems(study: Evidence, record: pd.DataFrame) -> str:
    """The seeds are the sample: would the result hold if the study ran again?"""
    record = record.dropna(subset="stratified_holm")
    if record.empty:
        return ""
    differs = record["stratified_holm"] < ALPHA
    clauses = _clauses(differs & (record["a12"] > 0.5), differs & (record["a12"] < 0.5))
    single = len(study.scores.cases) == 1
    where = "On this problem" if single else "On these problems taken together"
    test = "rank-sum test" if single else "stratified rank-sum test"
    detail = p_value(record["stratified_holm"].iloc[0]) if len(record) == 1 else "Holm, 5% level"
    sentence = f"{where}, {study.leader} {clauses} ({test} over seeds, {detail})."
    tests = study.tests_of(str(study.leader))
    beaten = len(tests[tests["outcome"] == "loss"].drop_duplicates(["problem", "dimension"]))
    if beaten and not single:
        sentence += f" On {beaten:,} of them, another algorithm is significantly better."
    return sentence


def _beyond_these_problems(study: Evidence, record: pd.DataFrame) -> str:
    """The functions are the sample: would the result hold on others like them?"""
    functions = study.ranked_cases["function"].nunique()
    if functions == 1:
        return "One function cannot show how the algorithms compare on others."
    start = "As a guide to other functions like these"
    test = study.friedman
    if test is None:
        pair = record.iloc[0]
        score = f"better on {pair['better']}, equal on {pair['equal']}, worse on {pair['worse']}"
        if 2 * 0.5**functions >= ALPHA:
            return (
                f"{functions} functions are too few to show that either is better on others: "
                f"a sign test needs 6 ({study.leader} is {score})."
            )
        clauses = _clauses(*_sign_outcomes(record))
        return f"{start}, {study.leader} {clauses} ({score}; sign test, {p_value(pair['sign_p'])})."
    if not test.significant:
        return f"{start}, the ranks show no significant difference (Friedman, {p_value(test.p)})."
    clauses = _clauses(record["nemenyi"], record["nemenyi"] & False)
    return (
        f"{start}, {study.leader} {clauses} (Friedman, {p_value(test.p)}; "
        f"critical difference {test.critical_difference:.2f})."
    )


def _against_random_search(study: Evidence) -> str:
    if study.scores.baseline is None:
        return "Random search was not included, so nothing shows that any algorithm beats it."
    name = study.scores.algorithms[study.scores.baseline]
    record = study.record_of(name).set_index("opponent")
    untested = record.index[record["stratified_holm"].isna()]
    if len(untested) == len(record):
        return _against_random_search_by_medians(record)
    record = record.drop(untested)
    beats = (record["stratified_holm"] < ALPHA) & (record["a12"] < 0.5)
    if beats.all():
        everyone = f"Every other algorithm{' that was tested' if len(untested) else ''}"
        who = f"{beats.index[0] if len(beats) == 1 else everyone} beats"
    else:
        who = f"{listed(beats.index[~beats])} {'fails' if (~beats).sum() == 1 else 'fail'} to beat"
    sentence = f"{who} random search significantly over this study."
    worse = record["wins"][record["wins"] > 0]
    if len(worse):
        losers = listed(f"{name} on {counted(count, 'problem')}" for name, count in worse.items())
        sentence += f" Random search is significantly better than {losers}."
    if len(untested):
        sentence += f" There are too few trials to test {listed(untested)} against it."
    return sentence


def _against_random_search_by_medians(record: pd.DataFrame) -> str:
    """With one value a cell there are no seeds to test, so count the functions."""
    lagging = record[record["worse"] <= record["better"]]
    if len(lagging):
        verb = "fails" if len(lagging) == 1 else "fail"
        return (
            f"{listed(lagging.index)} {verb} to beat random search, which does better on at least "
            "as many functions."
        )
    who = record.index[0] if len(record) == 1 else "Every other algorithm"
    if _sign_outcomes(record)[1].all():
        return f"{who} beats random search significantly over this study (sign test)."
    return (
        f"{who} does better than random search on more functions than it does worse, but a sign "
        "test over so few does not confirm that for each."
    )


def _sign_outcomes(record: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    differs, margin = record["sign_holm"] < ALPHA, record["better"] - record["worse"]
    return differs & (margin > 0), differs & (margin < 0)


def _clauses(better: pd.Series, worse: pd.Series) -> str:
    """Sort opponents into those beaten, those not told apart and those lost to."""
    alike = ~better & ~worse
    beaten = listed(better.index[better])
    if better.sum() > max(6, len(better) / 2):
        beaten = f"all {len(better):,} others" if better.all() else f"the other {better.sum():,}"
    equals = listed(alike.index[alike], last="or")
    if alike.all() and len(alike) > 3:
        equals = f"any of the other {len(alike):,}"
    clauses = [
        (alike, f"cannot be told apart from {equals}"),
        (worse, f"is significantly worse than {listed(worse.index[worse])}"),
        (better, f"is significantly better than {beaten}"),
    ]
    return ", and ".join(clause for opponents, clause in clauses if opponents.any())
