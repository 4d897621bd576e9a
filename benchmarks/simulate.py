"""Jumps a second of `simulate`, as a ratio to a Gillespie loop in plain Python written for the one model."""

import random
from collections.abc import Callable

from timing import best_seconds

import hopdrift

STEPS = ((1, 0), (-1, 0), (-2, 1), (2, -1))
Rates = Callable[[int, int], tuple[float, ...]]


def plain_jumps(rates_at: Rates, t: float, paths: int) -> int:
    generator, jumps = random.Random(0), 0
    for _ in range(paths):
        a, b, now = 100, 0, 0.0
        while True:
            rates = rates_at(a, b)
            total = sum(rates)
            now += generator.expovariate(total)
            if now > t:
                break
            mark, chosen = generator.random() * total, 0
            while chosen < len(rates) - 1 and (mark := mark - rates[chosen]) >= 0:
                chosen += 1
            a, b, jumps = a + STEPS[chosen][0], b + STEPS[chosen][1], jumps + 1
    return jumps


def compare(name: str, rates: list[str], rates_at: Rates, t: float) -> None:
    model = hopdrift.Model(
        variables=["a", "b"],
        start={"a": 100, "b": 0},
        constraints=["a >= 0", "b >= 0"],
        jumps=[{"step": {"a": a, "b": b}, "rate": rate} for (a, b), rate in zip(STEPS, rates, strict=True)],
    )
    jumps = int(hopdrift.simulate(model, "mean(a)", t, 2000).details["jumps"])
    ours = jumps / best_seconds(lambda: hopdrift.simulate(model, "mean(a)", t, 2000), 3)
    plain = plain_jumps(rates_at, t, 50) / best_seconds(lambda: plain_jumps(rates_at, t, 50), 3)
    print(f"{name:15} {ours:.2e} jumps/s, plain Python {plain:.2e}, ratio {ours / plain:.1f}")


if __name__ == "__main__":
    compare("constant rates", ["1", "1", "1", "2"], lambda a, b: (1, a >= 1, a >= 2, 2 * (b >= 1)), 500)
    compare("mass action", ["10", "a/10", "a*(a - 1)/1000", "b"], lambda a, b: (10, a / 10, a * (a - 1) / 1000, b), 50)
