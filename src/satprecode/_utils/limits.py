"""The largest input that is accepted, and the check that a job fits in memory."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError

MAX_USERS = 4096
MAX_SATELLITES = 256
MAX_ANTENNAS = 65_536
MAX_FLEET_USERS = 5_000_000
MAX_FLEET_SATELLITES = 200_000
# What a link of a fleet takes, with the working arrays of precoding and rating it.
FLEET_LINK_BYTES = 170
FOR_FLEETS = (
    "the fleet schemes fleet_wsr, fleetnet, coordinated and steered_pc take more, and so does "
    "--cluster-size"
)
MAX_FILE_BYTES = 2 * 2**30
POWER_DBM = (-100.0, 150.0)
NOISE_DBM = (-250.0, 50.0)
MAX_DEMAND = 1e3  # In bit/s/Hz
MAX_PHASE_VAR = 1e6

# The solvers hold up to this many [satellite, user, user] float64 arrays for a drop at once.
_WORKING_ARRAYS = 20
# Batches of about this size are the quickest: they spread the overhead and stay in the cache.
CHUNK_BYTES = 96 * 2**20


def check_array(value: Any, name: str = "array") -> tuple[int, int]:
    """Return (N_v, N_h) from a pair or from text such as ``10x10``."""
    sides = value
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", value)
        sides = [int(side) for side in match.groups()] if match else None
    try:
        rows, columns = sides
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two sizes, such as 10x10, not {value!r}") from None
    rows, columns = (check_int(f"each side of {name}", side, 1) for side in (rows, columns))
    if rows * columns > MAX_ANTENNAS:
        raise InputError(f"{name} has {rows * columns} antennas; the limit is {MAX_ANTENNAS}")
    return rows, columns


def check_fleet(users: int, satellites: int) -> None:
    """Refuse a fleet beyond the limits."""
    sizes = ((users, MAX_FLEET_USERS, "users"), (satellites, MAX_FLEET_SATELLITES, "satellites"))
    for count, limit, what in sizes:
        if not 0 < count <= limit:
            raise InputError(
                f"a fleet must have from 1 to {limit:,} {what}, and this has {count:,}"
            )


def control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's control groups, of version 1 or 2, and of their parents."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / one for one in (own, *own.parents))


def _cgroup_limits(root: Path) -> Iterator[int]:
    for folder in control_groups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # No limit reads "max".
                yield int((folder / name).read_text())


def available_bytes(root: Path = Path("/")) -> int:
    """Free memory, within what is left of the limit of a container, a SLURM job or ulimit."""
    process = psutil.Process()
    used = process.memory_info().rss
    left = (max(limit - used, 0) for limit in _cgroup_limits(root))
    free = [psutil.virtual_memory().available, *left]
    if hasattr(psutil, "RLIMIT_AS") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        free.append(max(most - process.memory_info().vms, 0))
    return int(min(free))


def require_memory(
    needed: float, job: str, advice: str = "use fewer drops or a smaller size"
) -> None:
    """Refuse ``job`` now if it would run out of memory later."""
    if needed > CHUNK_BYTES and needed > (free := available_bytes()):
        raise InputError(
            f"{job} needs about {needed / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB are free; "
            f"{advice}"
        )


def drops_per_chunk(users: int, satellites: int, antennas: int = 0) -> int:
    """How many drops to solve at once. Refuses a size of which even one does not fit."""
    per_drop = satellites * users * (8 * _WORKING_ARRAYS * users + 48 * antennas)
    job = f"one drop of {users} users and {satellites} satellites"
    require_memory(per_drop, job, f"split it; {FOR_FLEETS}")
    return max(1, CHUNK_BYTES // per_drop)
