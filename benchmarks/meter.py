"""python meter.py OUT COMMAND...: run a command, and write what it cost to OUT as JSON.

Linux counts a parent's memory in its child's peak, so the parent has to be this small.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path

_SAMPLE_SECONDS = 0.02


def _private_kb(process: int) -> int:
    try:
        return int(Path(f"/proc/{process}/status").read_text().partition("RssAnon:")[2].split()[0])
    except (OSError, IndexError):
        return 0


def main() -> None:
    out, *command = sys.argv[1:]
    samples, started = {0}, time.monotonic()
    process = os.posix_spawnp(command[0], command, os.environ)

    def sample() -> None:
        while True:
            samples.add(_private_kb(process))
            time.sleep(_SAMPLE_SECONDS)

    threading.Thread(target=sample, daemon=True).start()
    _, status, usage = os.wait4(process, 0)
    cost = {
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "wall_seconds": time.monotonic() - started,
        "peak_mb": usage.ru_maxrss / 1024,
        "private_mb": max(samples.copy()) / 1024,
    }
    Path(out).write_text(json.dumps(cost))
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main()
