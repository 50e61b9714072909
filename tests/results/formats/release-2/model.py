import logging


def bracket(x):
    logging.getLogger("calls").warning(x.tolist())
    a, b, c = x.tolist()
    value = (a - 1) * (a - 1) + 3 * (b - a * a) * (b - a * a) + abs(c - 0.5)
    return {"value": value, "constraints": {"stress": a + b - 1}, "mass": a + c}


def rotor(design):
    logging.getLogger("calls").warning(list(design.values()))
    if design["damping"] < 0.00095:
        raise RuntimeError("the mesh has folded")
    value = abs(1000 * design["damping"] - 1) + abs(design["blades"] - 4) + design["length"]
    return {
        "value": value + (design["material"] != "alloy"),
        "constraints": {"stress": 3 - design["blades"] * design["length"]},
        "mass": 7 * design["length"],
    }
