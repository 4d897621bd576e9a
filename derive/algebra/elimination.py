"""A finite chain's stationary law and Poisson equations, by eliminating its states, in any kind of number.

The pivots are sums of rates (Grassmann, Taksar and Heyman), so none is zero and none cancels.
"""

import heapq
import itertools
import operator
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import Any


class Elimination:
    """`edges` are (source, target, rate). Every state must be able to reach `root`."""

    def __init__(self, size: int, edges: Iterable[tuple[int, int, Any]], root: int, zero: Any, one: Any) -> None:
        self.size, self.root, self.zero, self.one = size, root, zero, one
        out: list[dict[int, Any]] = [{} for _ in range(size)]
        into: list[set[int]] = [set() for _ in range(size)]

        def add(source: int, target: int, rate: Any) -> None:
            if source != target:
                out[source][target] = out[source][target] + rate if target in out[source] else rate
                into[target].add(source)

        for edge in edges:
            add(*edge)
        # For each state in turn: its mean stay, the chance of each exit, and the rate of each entry.
        self._steps: list[tuple[int, Any, dict[int, Any], dict[int, Any]]] = []
        queue = sorted((len(out[k]) * len(into[k]), k) for k in range(size) if k != root)
        while queue:
            cost, k = heapq.heappop(queue)
            if (now := len(out[k]) * len(into[k])) > cost:  # the cheapest first, which keeps the chain sparse
                heapq.heappush(queue, (now, k))
                continue
            stay = self.total(out[k].values()) ** -1
            exits, entries = {j: rate * stay for j, rate in out[k].items()}, {i: out[i].pop(k) for i in into[k]}
            for j in exits:
                into[j].discard(k)
            for (i, rate), (j, chance) in itertools.product(entries.items(), exits.items()):
                add(i, j, rate * chance)
            self._steps.append((k, stay, exits, entries))

    def total(self, terms: Iterable[Any]) -> Any:
        return reduce(operator.add, terms, self.zero)

    @cached_property
    def law(self) -> list[Any]:
        weights = [self.one] * self.size
        for k, stay, _, entries in reversed(self._steps):
            weights[k] = self.total(weights[i] * rate for i, rate in entries.items()) * stay
        scale = self.total(weights) ** -1
        return [weight * scale for weight in weights]

    def mean(self, values: Sequence[Any]) -> Any:
        return self.total(chance * value for chance, value in zip(self.law, values, strict=True))

    def gathered(self, gains: Sequence[Any]) -> list[Any]:
        """From each state, the mean integral of `gains` until the root is reached."""
        gains, found = list(gains), [self.zero] * self.size
        for k, stay, _, entries in self._steps:
            gains[k] = gains[k] * stay
            for i, rate in entries.items():
                gains[i] = gains[i] + rate * gains[k]
        for k, _, exits, _ in reversed(self._steps):
            found[k] = gains[k] + self.total(chance * found[j] for j, chance in exits.items())
        return found

    def deviation(self, values: Sequence[Any]) -> list[Any]:
        """From each state, the integral over all time of the mean of `values` less their stationary mean."""
        mean = self.mean(values)
        found = self.gathered([value - mean for value in values])
        centre = self.mean(found)
        return [value - centre for value in found]
