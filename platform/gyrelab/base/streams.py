"""Random streams that depend on a trial's description and on nothing else."""

from hashlib import sha256

import numpy as np


def stream(purpose: str, problem: str, dimension: int, seed: int) -> np.random.Generator:
    """Open the stream for one purpose: `search`, `shift`, `rotation` or `noise`."""
    digest = sha256(f"{purpose}\0{problem}\0{dimension}\0{seed}".encode()).digest()
    # SFC64 is NumPy's fastest generator, and draws are a large part of a trial's time.
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))
