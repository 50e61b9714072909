"""How long a search may go on."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Budget:
    """The most evaluations and iterations. The first that is reached ends the search."""

    evaluations: int | None = None
    iterations: int | None = None

    def counts(self) -> dict[str, int]:
        """Give it as it is stored."""
        counts = {"evaluations": self.evaluations, "iterations": self.iterations}
        return {unit: count for unit, count in counts.items() if count is not None}

    def share(self, evaluations: int, iterations: int) -> float:
        """Say how much of it these counts have spent."""
        return max(evaluations / (self.evaluations or inf), iterations / (self.iterations or inf))

    def __str__(self) -> str:
        return " or ".join(f"{count} {unit}" for unit, count in self.counts().items())
