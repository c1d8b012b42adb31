"""Starting and ending the process quickly. PyTorch alone makes very many objects, which stay to the end."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """For imports. The garbage collector rests, and never searches what the block made.

    A process that has imported torch already is someone else's program, or is under way, and is left alone.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run_then_exit(work: Callable[[], bool]) -> None:
    """If `work` returns True, the process ends right after its exit handlers, and frees no objects first."""

    def leave() -> None:
        with contextlib.suppress(OSError, AttributeError):  # the usual exit deals with a closed pipe
            sys.stdout.flush()
            sys.stderr.flush()
            if is_safe:
                os._exit(0)

    is_safe = False
    atexit.register(leave)  # handlers that are registered later run earlier
    is_safe = work()
