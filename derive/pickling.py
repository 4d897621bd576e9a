"""Pickles SymPy objects for another process exactly as they are."""

import io
import pickle
from functools import partial
from typing import Any

import sympy as sp


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        # SymPy would evaluate these again as it loads them.
        if isinstance(item, sp.Abs | sp.erfc | sp.Rel):
            return partial(item.func, evaluate=False), item.args
        return NotImplemented


def pickled(item: object) -> bytes:
    output = io.BytesIO()
    _Pickler(output).dump(item)
    return output.getvalue()
