"""A paper: the parts of its protocol, and what it claims of each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from gyrelab.papers.evidence import Evidence

CONTROLS = ("equal", "shifted")  # the parts that are ours: the main comparison, made fairer


@dataclass(frozen=True)
class Outcome:
    measured: str
    holds: bool | None  # None if the measurement is too noisy to say
    note: str = ""


@dataclass(frozen=True)
class Rule:
    """When a claim counts as reproduced, in words and as code."""

    text: str
    apply: Callable[[Evidence], Outcome]


@dataclass(frozen=True)
class Claim:
    statement: str
    published: str
    rule: Rule | str  # or why no run can test it
    note: str = ""
    is_figure: bool = False  # an entry of a table, rather than a statement of the text


@dataclass(frozen=True)
class Part:
    """The shipped study `PAPER/NAME`."""

    name: str
    seconds: float  # roughly, in full, on one core of an AMD EPYC
    claims: Sequence[Claim] = ()
    quick: Mapping[str, int] = field(default_factory=dict)  # the caps of scale=quick
    enough_seeds: int | None = None  # for a verdict, where all of them are beyond most machines


@dataclass(frozen=True)
class Paper:
    name: str
    source: str
    reading: str  # what our copy lacks, and what we chose
    proposed: tuple[str, ...]  # the labels of the paper's own algorithms in the main comparison
    batch: int  # the evaluations that a cap on iterations allows for each
    parts: tuple[Part, ...]  # the main comparison first
