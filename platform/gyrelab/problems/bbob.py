"""COCO's 24 noiseless functions, and blends of them, computed by the `ioh` package."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gyrelab.base.arrays import Points, Values
from gyrelab.problems.definition import Definition, Dimensions, Extra
from gyrelab.problems.problem import Problem

# fmt: off
_TITLES = (
    "Sphere", "Separable ellipsoid", "Separable Rastrigin", "Büche-Rastrigin", "Linear slope",
    "Attractive sector", "Step ellipsoid", "Rosenbrock", "Rotated Rosenbrock",
    "Ellipsoid", "Discus", "Bent cigar", "Sharp ridge", "Different powers",
    "Rastrigin", "Weierstrass", "Schaffer F7", "Ill-conditioned Schaffer F7", "Griewank-Rosenbrock",
    "Schwefel", "Gallagher, 101 peaks", "Gallagher, 21 peaks", "Katsuura", "Lunacek bi-Rastrigin",
)
# fmt: on


@dataclass(frozen=True, kw_only=True)
class BbobFunction(Definition):
    number: int

    def native(self, dimension: int, instance: int | None) -> Any:
        import ioh

        return ioh.get_problem(self.number, instance or 1, dimension, ioh.ProblemClass.BBOB)

    def build(self, name: str, dimension: int, instance: int | None, seed: int) -> Problem:
        native = self.native(dimension, instance)

        def function(points: Points) -> Values:
            if not len(points):
                return np.empty(0)
            return np.array(native(np.ascontiguousarray(points)), dtype=float)

        minimizer = np.array(native.optimum.x, dtype=float)
        return self._problem(name, dimension, function, float(native.optimum.y), minimizer)

    def optimum_text(self) -> str:
        return "by instance"


@dataclass(frozen=True, kw_only=True)
class Blend(BbobFunction):
    """An instance of MA-BBOB (Vermetten, Ye, Bäck and Doerr, 2023), with its optimum anywhere."""

    def native(self, dimension: int, instance: int | None) -> Any:
        import ioh

        return ioh.problem.ManyAffine(self.number, dimension)

    def optimum_text(self) -> str:
        return "0"


BBOB = {
    f"bbob/f{number}": BbobFunction(
        title=title,
        number=number,
        bounds=((-5, 5),),
        dimensions=Dimensions(10, least=2, most=640),  # building an instance takes time d³
        immovable="each of its instances has its own shift and rotation",
        extra=Extra("ioh", "bbob"),
        has_instances=True,
    )
    for number, title in enumerate(_TITLES, start=1)
}
MANY_AFFINE = {
    f"manyaffine/f{number}": Blend(
        title=f"Blend {number} of COCO's functions",
        number=number,
        bounds=((-5, 5),),
        dimensions=Dimensions(10, least=2, most=160),
        immovable="each has its own shift and rotations",
        extra=Extra("ioh", "bbob"),
    )
    for number in range(1, 13)
}
