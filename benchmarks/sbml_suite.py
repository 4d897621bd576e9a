"""The stochastic cases of the SBML Test Suite, read from their SBML. Give the folder that holds the cases' files."""

import csv
import sys
import time
from decimal import Decimal
from pathlib import Path

import hopdrift


def compare(model: hopdrift.Model, results: Path) -> tuple[str, float]:
    """The command used, and the largest miss in units of the last digit that the suite prints."""
    rows = list(csv.DictReader(results.read_text().splitlines()))
    columns = [column for column in rows[0] if column != "time"]
    asked = [f"{'mean' if column.endswith('-mean') else 'var'}({column.rpartition('-')[0]})" for column in columns]
    times = [row["time"] for row in rows]
    try:
        command, table = "eval", hopdrift.evaluate(model, asked, times, theory="exact")
    except hopdrift.NoAnswerError:
        command, table = "solve", hopdrift.solve(model, asked, times)
    worst = 0.0
    for column, quantity in zip(columns, asked, strict=True):
        for row, value in zip(rows, table.column(quantity), strict=True):
            ours = float(value) ** (0.5 if column.endswith("-sd") else 1)
            unit = 10.0 ** min(Decimal(row[column]).as_tuple().exponent, -5)
            worst = max(worst, abs(ours - float(row[column])) / unit)
    return command, worst


def main(folder: Path) -> None:
    for path in sorted(folder.rglob("*-sbml-l3v2.xml")):
        case, began = path.name[:5], time.perf_counter()
        try:
            model = hopdrift.load(path)
        except hopdrift.InputError as error:
            print(f"{case}  refused: {str(error).removeprefix(f'{path}: ')}")
            continue
        command, worst = compare(model, path.with_name(f"{case}-results.csv"))
        print(f"{case}  {command:5}  off by {worst:.2f} of the last digit  {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
