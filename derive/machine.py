"""The memory and the cores that this process may use."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_LENT: ContextVar[int] = ContextVar("lent cores", default=0)
_SYSTEM = Path("/")
# For versions 2 and 1 of control groups: the limit, the use, and the part of that use which is only cached files.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def free_memory() -> float:
    """The bytes left without swapping, within the limits of the process and of every control group round it."""
    import psutil

    sizes = [float(psutil.virtual_memory().available), *_left_in_groups()]
    if sys.platform == "linux":
        import resource

        held = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                sizes.append(limit - used)
    return max(min(sizes), 0.0)


def allowed_cores() -> list[int]:
    """The cores on which the process may be placed."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def usable_cores() -> list[int]:
    """As many of them as its control groups let it keep busy."""
    cores = allowed_cores()
    for group in _groups("cpu"):
        words = (
            _text(group / "cpu.max") or f"{_text(group / 'cpu.cfs_quota_us')} {_text(group / 'cpu.cfs_period_us')}"
        ).split()
        with suppress(ValueError, ZeroDivisionError):  # no quota is written as max, or as -1
            quota, period = map(int, words)
            cores = cores[: math.ceil(quota / period)] if quota > 0 else cores
    return cores[: max(len(cores) - _LENT.get(), 1)]


@contextmanager
def lending_cores(count: int) -> Iterator[None]:
    """Inside, this many cores belong to workers. A thread that waited for one would only slow them."""
    token = _LENT.set(_LENT.get() + count)
    try:
        yield
    finally:
        _LENT.reset(token)


def _left_in_groups() -> Iterator[float]:
    for group in _groups("memory"):
        for limit, use, cached in _MEMORY_FILES:
            if (most := _text(group / limit)).isdigit():
                files = re.search(rf"^{cached} (\d+)", _text(group / "memory.stat"), re.MULTILINE)
                yield int(most) - max(int(_text(group / use) or 0) - (int(files[1]) if files else 0), 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's control groups, and of all above them. A container may show only the top one."""
    for names, place in re.findall(r"^\d+:([^:\n]*):/(.*)$", _text(_SYSTEM / "proc/self/cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            top = _SYSTEM / "sys/fs/cgroup" / (controller if names else "")
            yield from (top / part for part in (Path(place), *Path(place).parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
