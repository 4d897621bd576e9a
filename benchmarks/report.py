"""The ratchet's whole report, beside that of another commit: by default the first release. It needs a clone."""

import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

HERE, ROUNDS = Path(__file__).resolve().parent.parent, 3


def seconds(tree: Path, scratch: Path) -> tuple[float, float]:
    """On the wall, and of CPU."""
    settings = {"PYTHONPATH": f"{tree}{os.pathsep}{tree}", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    settings |= {"PYTHONDONTWRITEBYTECODE": "", "NUMBA_CACHE_DIR": str(scratch / "kernels")}
    command = [sys.executable, "-m", "hopdrift", "report", "--out", tempfile.mkdtemp(dir=scratch)]
    began = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=tree, env=os.environ | settings, capture_output=True, check=True)
    return time.perf_counter() - began[0], sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began[1]


if __name__ == "__main__":
    (commit,) = sys.argv[1:] or ["6261e21"]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        subprocess.run(["git", "archive", "--output", scratch / "peer.tar", commit], cwd=HERE, check=True)
        with tarfile.open(scratch / "peer.tar") as archive:
            archive.extractall(scratch / "peer", filter="data")
        trees = {"this tree": HERE, commit: scratch / "peer"}
        rounds = [[seconds(tree, scratch) for tree in trees.values()] for _ in range(1 + ROUNDS)]
    best = []
    for name, (first, *later) in zip(trees, zip(*rounds, strict=True), strict=True):
        best.append(min(later))
        print(f"{name}: {best[-1][0]:.1f} s ({best[-1][1]:.1f} s of CPU); {first[0]:.1f} s with empty caches")
    print(f"this tree takes {best[0][0] / best[1][0]:.2f} of the time (target 0.5)")
