"""Release 0.1.0 as a peer: its package is taken from git, and run in a process of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

COMMIT = "8bd378f"
ROOT = Path(__file__).parent.parent


def run(module: str, function: str, *arguments: Any) -> Any:
    """``benchmarks.<module>.<function>(*arguments)`` with the old package; both ways by JSON."""
    folder = ROOT / "benchmarks" / ".peers" / COMMIT
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "pl_mpslearn"], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    program = (
        f"import json, benchmarks.{module} as m; print(json.dumps(m.{function}(*{arguments!r})))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=folder, env=environment)
    return json.loads(output.splitlines()[-1])
