"""The time and the memory of a whole process."""

import os
import subprocess
import sys
import time


def python(*arguments: object) -> str:
    """Run Python, and say how long it took and the most memory that it held."""
    start, line = time.perf_counter(), [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(line)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"{time.perf_counter() - start:.1f} s, {peak / 1e9:.2f} GB"


def command(*arguments: object) -> str:
    """Likewise for a command of satprecode."""
    return python("-m", "satprecode", *arguments)
