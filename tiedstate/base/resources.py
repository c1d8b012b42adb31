"""What the process has used."""

import sys
import time

compiling_seconds: list[float] = []  # `base/jit.py` adds to it


def peak_memory_mb() -> float | None:
    """The most that has been resident so far, mapped files included. Windows does not say."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def cpu_seconds() -> float:
    """The process's CPU time, less what Numba took to compile and load kernels."""
    return time.process_time() - sum(compiling_seconds)
