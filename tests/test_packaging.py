"""What is built for users holds all that the checkout holds."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = {"hopdrift": "hopdrift", **{layer: f"hopdrift/_{layer}" for layer in ("derive", "numeric", "reports")}}


def test_the_wheel_lacks_no_file(tmp_path):
    # Without the links in hopdrift/, as in a clone on a system that has none.
    left_out = shutil.ignore_patterns("__pycache__", "_derive", "_numeric", "_reports")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=left_out)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    wanted = {
        f"{place}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, place in FOLDERS.items()
        for path in (tmp_path / folder).rglob("*")
        if path.is_file()
    }
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    (wheel,) = (tmp_path / "dist").iterdir()
    assert {name for name in zipfile.ZipFile(wheel).namelist() if name.startswith("hopdrift/")} == wanted
