"""Where a chain can go, whatever its rates are."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from sympy.utilities.iterables import strongly_connected_components

Graph = dict[Any, set[Any]]


def reached(graph: Graph, first: Iterable[Any]) -> list[Any]:
    seen = set(queue := list(first))
    for node in queue:
        queue += sorted(new := graph.get(node, set()) - seen)
        seen |= new
    return queue


def communicating_classes(graph: Graph) -> list[list[Any]]:
    return sorted(map(sorted, strongly_connected_components((list(graph), [(a, b) for a in graph for b in graph[a]]))))


def closed_classes(graph: Graph) -> list[list[Any]]:
    """The sets of states in which the process can end."""
    return [own for own in communicating_classes(graph) if set().union(*(graph[node] for node in own)) <= set(own)]


def cycle_divisor(edges: Sequence[tuple[Any, Any, int]], root: Any) -> int:
    """The greatest common divisor of the lengths of the cycles, in a graph that is strongly connected."""
    leaving: dict[Any, list[tuple[Any, int]]] = {}
    for source, target, length in edges:
        leaving.setdefault(source, []).append((target, length))
    depth, queue = {root: 0}, [root]
    for source in queue:
        for target, length in leaving.get(source, ()):
            if target not in depth:
                depth[target] = depth[source] + length
                queue.append(target)
    return math.gcd(*(depth[a] + length - depth[b] for a, b, length in edges))
