"""What a command such as `audit` adds to a study's outputs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import pandas as pd

from gyrelab.report.page import Section


@dataclass(frozen=True)
class Extras:
    sections: Sequence[Section] = ()  # of the report
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by file name
    texts: dict[str, str] = field(default_factory=dict)  # by file name
    metrics: dict[str, float] = field(default_factory=dict)  # of the study's MLflow run
    answer: Sequence[str] = ()  # the command's conclusion, shown first in MLflow and notebooks
    metrics_by_algorithm: dict[str, dict[str, float]] = field(default_factory=dict)
    findings: Sequence[str] = ()  # in place of the ordinary verdict's; its cautions stay
    is_tested: bool = True  # if not, those findings take the place of its claims too
    may_lead: Collection[str] = ()  # the algorithms that `findings` allow as the leader
