#!/usr/bin/env python3
"""Simulate a plate-fin heat sink under a fan. Usage: simulate.py DECK

It stands for any simulator: it knows nothing of gyrelab, reads an input deck and a table of
materials, writes a result file, and prints its answer last.
"""

import csv
import json
import math
import sys
from pathlib import Path

DENSITY, VISCOSITY, CONDUCTIVITY, HEAT_CAPACITY = 1.16, 1.85e-5, 0.0263, 1007.0  # air, SI
ENTRY_AND_EXIT_LOSS = 1.2
CELLS = 400


def read_deck(path: str) -> dict[str, str]:
    lines = (line.partition("#")[0].split() for line in Path(path).read_text("utf-8").splitlines())
    return {words[0]: words[1] for words in lines if words}


def air_speed(gap: float, area: float, length: float, pressure: float, flow: float) -> float:
    """Find where the fan's straight curve meets the channels' laminar loss."""
    quadratic = ENTRY_AND_EXIT_LOSS * DENSITY / 2
    linear = 12 * VISCOSITY * length / gap**2 + pressure * area / flow
    return (math.sqrt(linear**2 + 4 * quadratic * pressure) - linear) / (2 * quadratic)


def film_coefficient(gap: float, speed: float, length: float) -> float:
    """Blend the entry region's Nusselt number with that of developed flow between plates."""
    diameter = 2 * gap
    graetz = DENSITY * HEAT_CAPACITY * speed * diameter**2 / (CONDUCTIVITY * length)
    return (7.54**3 + 1.849**3 * graetz) ** (1 / 3) * CONDUCTIVITY / diameter


def fin_profile(ml: float) -> list[float]:
    """Solve t'' = (mL)² t by finite volumes, with t = 1 at the root and an insulated tip."""
    loss = (ml / CELLS) ** 2
    from_tip = [1.0, 1.0 + loss]
    while len(from_tip) < CELLS:
        from_tip.append((2 + loss) * from_tip[-1] - from_tip[-2])
    root = from_tip[-1] + (from_tip[-1] - from_tip[-2] + loss * from_tip[-1]) / 2
    return [each / root for each in reversed(from_tip)]


def main(deck_path: str) -> None:
    deck = read_deck(deck_path)
    with Path("materials.csv").open() as table:
        material = next(row for row in csv.DictReader(table) if row["name"] == deck["material"])
    fins = int(deck["fins"])
    width, length, base, height, thickness = (
        float(deck[name]) / 1000 for name in ("width", "length", "base", "height", "thickness")
    )
    gap = (width - fins * thickness) / (fins - 1)
    if gap <= 0:
        sys.exit("meshing failed: the fins overlap")

    area = (fins - 1) * gap * height
    speed = air_speed(gap, area, length, float(deck["fan_pressure"]), float(deck["fan_flow"]))
    film = film_coefficient(gap, speed, length)
    profile = fin_profile(height * math.sqrt(2 * film / (float(material["k"]) * thickness)))
    Path("profile.txt").write_text("\n".join(f"{each:.6f}" for each in profile))
    efficiency = sum(profile) / CELLS
    conductance = film * (fins - 1) * length * (2 * efficiency * height + gap)
    stream = DENSITY * HEAT_CAPACITY * speed * area
    rise = float(deck["power"]) / (stream * -math.expm1(-conductance / stream))
    temperature = float(deck["ambient"]) + rise
    print(f"air at {speed:.2f} m/s, fin efficiency {efficiency:.3f}")

    answer = {
        "value": 1000
        * float(material["density"])
        * length
        * (width * base + fins * height * thickness),
        "constraints": {
            "temperature": temperature - float(deck["max_temperature"]),
            "slenderness": height / thickness - float(deck["max_slenderness"]),
        },
        "base_temperature": temperature,
        "fin_efficiency": efficiency,
    }
    print(json.dumps(answer))


if __name__ == "__main__":
    main(sys.argv[1])
