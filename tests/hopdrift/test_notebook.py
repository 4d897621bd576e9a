"""The example notebook, and tables as arrays and data frames."""

import ast
import json
import math
import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest

import hopdrift

NOTEBOOK = Path(__file__).resolve().parents[2] / "examples" / "notebook.ipynb"


def test_the_notebook_runs_and_its_results_typeset_themselves():
    pytest.importorskip("pandas")
    names, shown = {}, []
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(statements, []), NOTEBOOK.name, "exec"), names)
            shown.append(eval(compile(ast.Expression(last.value), NOTEBOOK.name, "eval"), names))
    model, derivation, closed, lattice, difference, frame = shown
    assert all("<math" in result._repr_html_() for result in (model, derivation))
    assert all("<table" in result._repr_html_() for result in (closed, lattice, frame))
    assert difference < 1e-8
    assert frame.loc[2, "mean(n)"] == pytest.approx(12 * (1 - math.exp(-1)))


def test_the_error_of_an_array_covers_its_rounding_to_float64(precise):
    records = hopdrift.evaluate("two-particles", "var(n_1 + n_2)", t=["1/3", "inf"], digits=40).to_numpy()
    assert records["t"].tolist() == [1 / 3, math.inf] and records["value"][1] == math.inf
    assert (records["quantity"][0], records["error_kind"][0]) == ("var(n_1 + n_2)", "bound")
    assert 0 < abs(Fraction(records["value"][0]) - Fraction(2, 3)) <= records["error"][0] < 1e-16


@pytest.mark.parametrize(("size", "fits"), [("1e-400", True), ("1e400", False)])
def test_values_outside_float64_are_not_passed_off_as_exact(size, fits):
    table = hopdrift.evaluate("two-particles", f"var({size}*(n_1 + n_2))", t=1)
    assert 0 < table.rows[0].value < mpmath.inf
    if fits:
        assert table.to_numpy()["value"][0] == 0 < table.to_numpy()["error"][0]
    else:
        with pytest.raises(hopdrift.NoAnswerError, match="too large for float64"):
            table.to_numpy()


def test_a_missing_pandas_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        hopdrift.solve("mm1", "mean(n)", t=1).to_pandas()
