"""Whole commands, each beside the time that Python takes to import SymPy."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from timing import best_seconds


def seconds(*arguments: str, repeats: int = 1, **environment: str) -> float:
    # An empty PATH leaves TeX out.
    settings = os.environ | {"PATH": ""} | environment
    return best_seconds(
        partial(subprocess.run, [sys.executable, *arguments], env=settings, capture_output=True, check=True), repeats
    )


if __name__ == "__main__":
    peer = seconds("-c", "import sympy", repeats=5)
    print(f"import sympy: {peer:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        report, cache = ("report", "--out", f"{folder}/report"), {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        for name, arguments, repeats in (
            ("--help", ("--help",), 5),
            ("eval", ("eval", "ratchet", "var(n_M)", "--t", "100", "--digits", "50"), 5),
            ("verify", ("verify",), 1),
            (
                "solve --digits 30",
                ("solve", "ratchet", "var(n_M)", "--t", "133", "--digits", "30", "--set", "p_F=0.9"),
                1,
            ),
            ("report, compiling its kernels", report, 1),
            ("report", report, 1),
        ):
            ours = seconds("-m", "hopdrift", *arguments, repeats=repeats, **cache)
            print(f"{name}: {ours:.2f} s, {ours / peer:.1f} times that", flush=True)
