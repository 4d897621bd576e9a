"""Starts worker processes. Each is a fresh interpreter, so the caller's script needs no main guard."""

import os
import subprocess
import sys
from collections.abc import Mapping


def start_python(code: str, environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """Run our own `code` with pipes in and out. It finds our modules, but none in the user's folder."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **environment, "PYTHONPATH": os.pathsep.join(filter(None, sys.path[1:]))},
        start_new_session=True,  # Ctrl-C is for the parent, and must not look like a crash of the work in hand
    )
