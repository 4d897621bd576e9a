"""A validation as document blocks and as JSON."""

from typing import Any

from hopdrift._numeric.validation import LEAST_ORDER, LIMIT_TOLERANCE, Comparison, Validation

from ..document import Block, Code, Grid, Paragraph
from .digits import backed, significant
from .tables import csv_text, model_json

_SHOWN_DIGITS = 8


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{100 * share:+z.2f}%"


def _comparison_row(row: Comparison) -> tuple[str | Code, ...]:
    values = significant(row.continuum, _SHOWN_DIGITS), backed(row.lattice, row.lattice_error, _SHOWN_DIGITS)[0]
    return row.t.text, Code(row.quantity), *values, percent(row.relative)


def distance_blocks(validation: Validation) -> list[Block]:
    if validation.convergence:
        lead = "The continuum is an approximation, so it differs from the lattice, and a difference is no fault."
    else:
        lead = "The closed forms must agree with the lattice within its error, and they do"
        lead += "." if validation.passed else " NOT."
    return [
        Paragraph(
            f"{lead} The lattice values come from the master equation alone; its integration lost "
            f"a mass of at most {validation.lost_mass}. {' '.join(validation.notes)}"
        ),
        Grid(
            ("t", "quantity", "closed form", "lattice", "difference"),
            tuple(map(_comparison_row, validation.comparisons)),
            "rlrrr",
            ("The closed forms against the lattice, at the model's parameters.",),
        ),
    ]


def convergence_blocks(validation: Validation) -> list[Block]:
    rows = [
        (
            Code(series.quantity),
            *(f"{error:+.4f}" for error in series.errors),
            "exact" if series.order is None else f"{series.order:.2f}",
            f"{series.limit:+.5f}",
            "passed" if series.passed else "FAILED",
        )
        for series in validation.convergence
    ]
    failed = [series.quantity for series in validation.convergence if not series.passed]
    return [
        Paragraph(
            "A right formula must become exact as the lattice gets finer. So the drifts are divided by n, lengths "
            "are multiplied by n, and time by the square of n, which leaves the continuum problem as it is. "
            f"A quantity passes if its error falls with an order of at least {LEAST_ORDER} in 1/n, and "
            f"extrapolates to less than {LIMIT_TOLERANCE} at infinite n."
        ),
        Grid(
            ("quantity", *(f"n = {n}" for n in validation.scales), "order", "limit", "verdict"),
            tuple(rows),
            "l" + "r" * (len(validation.scales) + 2) + "l",
            ("The relative error of the continuum under diffusive scaling.",),
        ),
        Paragraph(f"The validation FAILED for {', '.join(failed)}." if failed else "The validation passed."),
    ]


def _comparison_records(validation: Validation) -> list[dict[str, Any]]:
    return [
        {
            "t": row.t.text,
            "quantity": row.quantity,
            "continuum": significant(row.continuum, 15),
            "lattice": repr(row.lattice),
            "lattice_error": f"{1.06 * row.lattice_error:.1e}",
            "relative_difference": None if row.relative is None else f"{row.relative:.6g}",
        }
        for row in validation.comparisons
    ]


def validation_csv(validation: Validation) -> str:
    records = _comparison_records(validation)
    return csv_text(list(records[0]), ([value or "" for value in record.values()] for record in records))


def validation_json(validation: Validation) -> dict[str, Any]:
    return {
        **model_json(validation.model),
        "passed": validation.passed,
        "lost_mass": validation.lost_mass,
        "notes": list(validation.notes),
        "comparison": _comparison_records(validation),
        "scales": list(map(str, validation.scales)),
        "convergence": [
            {
                "quantity": series.quantity,
                "errors": [f"{error:.6g}" for error in series.errors],
                "order": None if series.order is None else f"{series.order:.3f}",
                "limit": f"{series.limit:.3g}",
                "passed": series.passed,
            }
            for series in validation.convergence
        ],
    }
