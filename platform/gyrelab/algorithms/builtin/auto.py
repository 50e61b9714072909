from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Box, Schedule, Search, parameter
from gyrelab.algorithms.briefing import Briefed, Briefing
from gyrelab.algorithms.builtin.lsrtde import LSrtde
from gyrelab.algorithms.portfolio.field import Field, stand_still
from gyrelab.algorithms.portfolio.frame import Frame
from gyrelab.algorithms.portfolio.plan import Plan
from gyrelab.algorithms.portfolio.seats import filled
from gyrelab.base.limits import MAX_WORKERS
from gyrelab.base.values import as_count, as_list


@dataclass(frozen=True)
class Auto(Briefed):
    """A portfolio that spends the budget according to the problem.

    It goes down by BFGS, or with constraints by SQP, and searches along the axes where the
    variables act apart. What is left goes to CMA-ES with growing populations, to further descents
    and, with a large budget, to L-SRTDE. An iteration is one population's worth of evaluations.
    """

    revision: ClassVar[int] = 1
    libraries: ClassVar[tuple[str, ...]] = ("scipy",)

    batch: int | None = parameter(
        None, "points that can be evaluated at once; null for the workers", low=1, high=MAX_WORKERS
    )
    earlier_budgets: Sequence[int] | None = parameter(
        None, "in evaluations, which it plans for in turn; set when a search goes on with more"
    )

    def __post_init__(self) -> None:
        given = [] if self.earlier_budgets is None else as_list(self.earlier_budgets)
        budgets = tuple(as_count(each, "each of earlier_budgets", 1) for each in given)
        object.__setattr__(self, "earlier_budgets", budgets or None)

    def search(
        self, box: Box, schedule: Schedule, rng: Generator, briefing: Briefing | None = None
    ) -> Search:
        briefing = briefing or Briefing.of_reals(box.dimension)
        with np.errstate(all="ignore"):  # infinite bounds and values are ordinary here
            frame = Frame(box, briefing)
        field = Field(frame, schedule, briefing, rng, self.batch or 1, self.earlier_budgets or ())
        stages = Plan(field, LSrtde).run() if frame.n else stand_still(field)
        stages = filled(field, stages) if frame.n and field.batch > 1 else stages
        found = None
        for _ in schedule:
            until = schedule.evaluations + field.iteration_size
            while schedule.evaluations < until:
                with np.errstate(all="ignore"):
                    points = next(stages) if found is None else stages.send(found)
                    # Values near 1e308 can overflow a stage's model.
                    np.copyto(points, field.best.point, where=np.isnan(points))
                    in_box = frame.to_box(points)
                found = field.take(points, (yield in_box))
