"""The random choices behind one problem."""

import math
import random

TOLERANCES = {0.1: 8, 0.03: 6, 0.01: 6, 1e-3: 4, 1e-4: 2, 1e-5: 1, 1e-6: 1, 1e-8: 1}


class Draw(random.Random):
    """Random numbers, and the dimension, the tolerance and the description that they have led to."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.dim = 1
        self.simplices = False
        self.tightest = 0.0
        self.chosen: float | None = None
        self.tags: list[str] = []
        self.domain: object = None

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def between(self, low: float, high: float) -> float:
        return round(self.uniform(low, high), 4)

    def log_uniform(self, low: float, high: float) -> float:
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.3g}")

    def variant(self, *names: str) -> str:
        self.tags.append(self.choice(names))
        return self.tags[-1]

    def dimension(self, *weights: float) -> None:
        self.dim = self.choices([1, 2, 3], weights)[0]
        self.simplices = self.dim > 1 and self.chance(0.5)

    def by_dimension(self, *values: float) -> float:
        return values[self.dim - 1]

    def limit(self, *tolerances: float) -> None:
        """Rules out tolerances below the one given, or below the one given for this dimension."""
        self.tightest = max(self.tightest, self.by_dimension(*tolerances) if len(tolerances) > 1 else tolerances[0])

    def tolerance(self) -> float:
        """Drawn when it is first asked for."""
        if self.chosen is None:
            allowed = [tolerance for tolerance in TOLERANCES if tolerance >= min(self.tightest, 0.1)]
            self.chosen = self.choices(allowed, [TOLERANCES[tolerance] for tolerance in allowed])[0]
        return self.chosen
