"""`scgf` at 20 values of z on about 10,000 states, with proved bounds, beside SciPy's `eigs`, which proves nothing.

Our time is that of one call of `solve`: it reads the quantities, finds the states and builds the matrices. That of
`eigs` is for the 20 calls alone, on matrices that are built beforehand, in each way that suits the chain.
"""

from functools import partial
from itertools import pairwise, product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs
from timing import best_seconds

import hopdrift

TILTS = [k for k in range(-10, 11) if k]  # z, times the length of a side
SHAPES = ((100, 100), (22, 22, 21), (10, 10, 10, 10))


def queues(shape: tuple[int, ...]) -> hopdrift.Model:
    """In tandem, with moves both ways. The drive is weak: under a strong one, `eigs` loses most of its digits."""
    names = [f"n_{i}" for i in range(len(shape))]
    steps = [{names[0]: 1}, *({a: -1, b: 1} for a, b in pairwise(names)), {names[-1]: -1}]
    jumps = [{"name": f"on{i}", "step": step, "rate": f"1 + {i + 3}/{shape[0]}"} for i, step in enumerate(steps)]
    jumps += [
        {"name": f"back{i}", "step": {name: -move for name, move in step.items()}, "rate": "1"}
        for i, step in enumerate(steps)
    ]
    walls = [f"0 <= {name} < {size}" for name, size in zip(names, shape, strict=True)]
    return hopdrift.Model(variables=names, start=dict.fromkeys(names, 0), constraints=walls, jumps=jumps)


def tilted_matrices(model: hopdrift.Model) -> list[sparse.csr_array]:
    generator, states = hopdrift.generator(model)
    entries = generator.tocoo()
    steps = states[entries.col] - states[entries.row]
    gains = steps[:, 0] * ~steps[:, 1:].any(axis=1)
    tilts = np.array(TILTS) / (states[:, 0].max() + 1)
    return [sparse.csr_array((entries.data * np.exp(z * gains), (entries.row, entries.col))) for z in tilts]


def peer(matrices: list[sparse.csr_array], inverted: bool, warm: bool) -> list[float]:
    """The rightmost eigenvalue, or the nearest to the largest row sum; from a vector of ones, or from the last one."""
    values, vector = [], np.ones(matrices[0].shape[0])
    for matrix in matrices:
        mode = {"sigma": matrix.sum(axis=1).max() + 1e-9} if inverted else {"which": "LR"}
        (value,), vectors = eigs(matrix, k=1, v0=vector, **mode)
        values.append(value.real)
        vector = vectors[:, 0].real if warm else vector
    return values


if __name__ == "__main__":
    for shape in SHAPES:
        model = queues(shape)
        ours = partial(hopdrift.solve, model, [f"scgf(count(on0) - count(back0), {k}/{shape[0]})" for k in TILTS])
        rows, matrices = ours().rows, tilted_matrices(model)
        assert all(row.error_kind == "bound" for row in rows)
        own = best_seconds(ours, 3)
        print(f"{' x '.join(map(str, shape))}: {own:.2f} s, errors below {max(row.error for row in rows):.0e}")
        # Past two dimensions the factors fill in, and shift and invert is many times slower.
        for inverted, warm in product((False, True) if len(shape) == 2 else (False,), (False, True)):
            found = list[float]()
            other = best_seconds(lambda: found.extend(peer(matrices, inverted, warm)), 2)  # noqa: B023
            off = max(abs(value - row.value) for value, row in zip(found, rows, strict=False))
            way = f"{'shift and invert' if inverted else 'plain'}, {'warm' if warm else 'cold'}"
            print(f"  eigs, {way}: {other:.2f} s, off by {off:.0e}; ours takes {own / other:.2f} of that", flush=True)
