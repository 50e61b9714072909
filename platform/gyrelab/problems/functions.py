"""The built-in functions under their plain names, with their customary boxes and their optima."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import pi
from typing import Any, Literal

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.streams import stream
from gyrelab.problems.definition import Bounds, Definition, Dimensions
from gyrelab.problems.formulas import fixed, multimodal, unimodal
from gyrelab.problems.formulas.kernels import total
from gyrelab.problems.problem import Problem

Formula = Callable[[Points], Values]


@dataclass(frozen=True, kw_only=True)
class Function(Definition):
    """A formula on a box. Unless it is `immovable`, it is nowhere lower outside that box."""

    formula: Formula
    minimizer: float | tuple[float, ...] | Callable[[int], Vector] = 0.0
    optimum: float = 0.0
    optimum_per_coordinate: bool = False
    noise: Literal["evaluation", "coordinate"] | None = None  # adds one uniform draw for each

    def build(self, name: str, dimension: int, instance: int | None, seed: int) -> Problem:
        at = self.minimizer(dimension) if callable(self.minimizer) else self.minimizer
        function = self.formula
        if self.noise:
            function = partial(self._noisy, stream("noise", name, dimension, seed))
        optimum = self.optimum * dimension if self.optimum_per_coordinate else self.optimum
        minimizer = np.full(dimension, at, dtype=float)
        return self._problem(name, dimension, function, optimum, minimizer)

    def optimum_text(self) -> str:
        return f"{self.optimum:.10g}{' × d' if self.optimum_per_coordinate else ''}"

    def _noisy(self, rng: np.random.Generator, x: Points) -> Values:
        noise = total(rng.random(x.shape)) if self.noise == "coordinate" else rng.random(len(x))
        return self.formula(x) + noise


def _scalable(title: str, formula: Formula, box: float | Bounds, **facts: Any) -> Function:
    bounds = box if isinstance(box, tuple) else ((-box, box),)
    return Function(title=title, formula=formula, bounds=bounds, **facts)


def _fixed(
    title: str, formula: Formula, box: float | Bounds, optimum: float, at: tuple[float, ...]
) -> Function:
    dimensions = Dimensions.exactly(len(at))
    return _scalable(title, formula, box, optimum=optimum, minimizer=at, dimensions=dimensions)


_PAIRS = Dimensions(least=2)  # sums over neighbouring coordinates are empty at d = 1

FUNCTIONS: dict[str, Function] = {
    "sphere": _scalable("Sphere", unimodal.sphere, 100),
    "offset_sphere": _scalable(
        "Step without its floor", unimodal.offset_sphere, 100, minimizer=-0.5
    ),
    "step": _scalable("Step", unimodal.step, 100),
    "sum_squares": _scalable("Sum of squares", unimodal.sum_squares, 10),
    "elliptic": _scalable("Elliptic", unimodal.elliptic, 100),
    "quartic": _scalable("Quartic", unimodal.quartic, 1.28),
    "quartic_noise": _scalable("Quartic with noise", unimodal.quartic, 1.28, noise="evaluation"),
    "quartic_coordinate_noise": _scalable(
        "Quartic with noise in each coordinate", unimodal.quartic, 1.28, noise="coordinate"
    ),
    "sum_powers": _scalable("Sum of different powers", unimodal.sum_powers, 1),
    "schwefel_1_2": _scalable("Schwefel 1.2", unimodal.schwefel_1_2, 100),
    "schwefel_2_21": _scalable("Schwefel 2.21", unimodal.schwefel_2_21, 100),
    "schwefel_2_22": _scalable("Schwefel 2.22", unimodal.schwefel_2_22, 10),
    "zakharov": _scalable("Zakharov", unimodal.zakharov, ((-5, 10),)),
    "rosenbrock": _scalable(
        "Rosenbrock", unimodal.rosenbrock, 30, minimizer=1.0, dimensions=_PAIRS
    ),
    "dixon_price": _scalable(
        "Dixon-Price", unimodal.dixon_price, 10, minimizer=unimodal.dixon_price_minimizer
    ),
    "powell": _scalable(
        "Powell", unimodal.powell, ((-4, 5),), dimensions=Dimensions(24, multiple=4)
    ),
    "rastrigin": _scalable("Rastrigin", multimodal.rastrigin, 5.12),
    "cosine_mixture": _scalable("Inverted cosine mixture", multimodal.cosine_mixture, 1),
    "ackley": _scalable("Ackley", multimodal.ackley, 32),
    "griewank": _scalable("Griewank", multimodal.griewank, 600),
    "schwefel": _scalable(
        "Schwefel 2.26",
        multimodal.schwefel,
        500,
        minimizer=420.9687463599821,
        optimum=-418.9828872724337,
        optimum_per_coordinate=True,
        immovable="it falls below its optimum outside its box",
    ),
    "alpine": _scalable("Alpine 1", multimodal.alpine, 10),
    "levy_variant": _scalable(
        "Levy, as in the HPSO-SSM paper",
        multimodal.levy_variant,
        10,
        minimizer=1.0,
        dimensions=_PAIRS,
    ),
    "levy_montalvo": _scalable("Levy and Montalvo 2", multimodal.levy_montalvo, 5, minimizer=1.0),
    "penalized_1": _scalable("Penalized 1", multimodal.penalized_1, 50, minimizer=-1.0),
    "penalized_2": _scalable("Penalized 2", multimodal.penalized_2, 50, minimizer=1.0),
    "pathological": _scalable("Pathological", multimodal.pathological, 100, dimensions=_PAIRS),
    "stretched_v_sine": _scalable(
        "Stretched V sine", multimodal.stretched_v_sine, 10, dimensions=_PAIRS
    ),
    "easom": _scalable("Easom", multimodal.easom, 100, minimizer=pi, optimum=-1.0),
    "salomon": _scalable("Salomon", multimodal.salomon, 100),
    "schaffer": _scalable("Schaffer", multimodal.schaffer, 100),
    "foxholes": _fixed(
        "Shekel's foxholes",
        fixed.foxholes,
        65.536,
        0.9980038377944502,
        (-31.9783348357, -31.9783348373),
    ),
    "kowalik": _fixed(
        "Kowalik",
        fixed.kowalik,
        5,
        0.00030748598780560606,
        (0.192833452983, 0.190836238783, 0.123117296278, 0.135765989982),
    ),
    "six_hump_camel": _fixed(
        "Six-hump camel",
        fixed.six_hump_camel,
        5,
        -1.0316284534898774,
        (0.0898420131003, -0.712656403021),
    ),
    "branin": _fixed("Branin", fixed.branin, ((-5, 10), (0, 15)), 5 / (4 * pi), (pi, 2.275)),
    "goldstein_price": _fixed("Goldstein-Price", fixed.goldstein_price, 2, 3.0, (0, -1)),
    "hartmann_3": _fixed(
        "Hartmann 3",
        fixed.hartmann_3,
        ((0, 1),),
        -3.8627821478207554,
        (0.11461433859, 0.555648849972, 0.852546953521),
    ),
    "hartmann_6": _fixed(
        "Hartmann 6",
        fixed.hartmann_6,
        ((0, 1),),
        -3.3223680114155147,
        (
            0.201689511007,
            0.150010691823,
            0.476873974222,
            0.275332430494,
            0.3116516166,
            0.657300534066,
        ),
    ),
    "shekel_5": _fixed(
        "Shekel 5",
        partial(fixed.shekel, holes=5),
        ((0, 10),),
        -10.153199679058227,
        (4.00003715282, 4.00013327659, 4.00003715282, 4.00013327659),
    ),
    "shekel_7": _fixed(
        "Shekel 7",
        partial(fixed.shekel, holes=7),
        ((0, 10),),
        -10.40294056681866,
        (4.00057291619, 4.00068936619, 3.99948970886, 3.99960615886),
    ),
    "shekel_10": _fixed(
        "Shekel 10",
        partial(fixed.shekel, holes=10),
        ((0, 10),),
        -10.536409816692043,
        (4.00074653159, 4.00059293414, 3.99966339804, 3.99950980059),
    ),
}
