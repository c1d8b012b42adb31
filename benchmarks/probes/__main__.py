"""python -m benchmarks.probes MODULE FUNCTION ARGUMENTS OUT"""

import dataclasses
import importlib
import json
import sys
from pathlib import Path

from tiedstate.base.threads import use_threads

module, function, arguments, out = sys.argv[1:]
with use_threads(1), Path(out).open("w", encoding="utf-8") as file:
    for row in getattr(importlib.import_module(module), function)(**json.loads(arguments)):
        print(json.dumps(dataclasses.asdict(row)), file=file, flush=True)
