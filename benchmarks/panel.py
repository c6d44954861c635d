"""The regression panel: many seeds of the hard cases, on two commits side by side.

``python -m benchmarks.panel [OLD [NEW]] [--only TEXT ...] [--seeds N] [--set NAME=VALUE ...]``

OLD defaults to HEAD, and NEW to the working tree. Each runs in a process of its own, with the
package of that commit and the cases of this one. A commit's figures are kept in
``benchmarks/results/panel``; pass ``--again`` to time it afresh beside the other.

``--set tomography.selection.search.MARGIN=0`` changes a constant in the working tree's run alone,
which shows whether it matters.
"""

from __future__ import annotations

import argparse
import ast
import json
import os
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ._tools import table

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "benchmarks" / "results" / "panel"
#: A change is marked if it passes this many standard errors, and this factor. Arbitrary.
_SIGMAS, _FACTOR = 2.5, 1.1
#: Smaller figures count as this, so that ratios stay finite. Arbitrary.
_FLOOR = 1e-6

#: For each case, the figures of each seed.
Measured = dict[str, list[dict[str, float]]]


class Choice(NamedTuple):
    """The cases to run, the seeds of each, and the constants to change."""

    only: Sequence[str] = ()
    seeds: int | None = None
    constants: Sequence[str] = ()


def measure(path: str, only: Sequence[str], seeds: int | None) -> None:
    """Add the figures that the file lacks, with whichever package this process imports."""
    from . import _panel_cases

    warnings.simplefilter("ignore")
    measured: Measured = json.loads(Path(path).read_text())
    for part, (default_seeds, cases) in _panel_cases.PARTS.items():
        missing = [
            (name, seed)
            for name in cases
            if not only or any(text in f"{part} {name}" for text in only)
            for seed in range(len(measured.get(name, [])), seeds or default_seeds)
        ]
        if missing:
            _panel_cases.warm_up(part)
        for name, seed in missing:
            measured.setdefault(name, []).append(cases[name](seed))
            Path(path).write_text(json.dumps(measured))


def copy_working_tree(folder: Path, constants: Sequence[str]) -> None:
    """Copy the package, and change each ``module.NAME=value`` where it is assigned.

    Setting the attribute would miss defaults, derived constants and imports by name. The kernels
    are left behind: their last bits depend on the order in which they were compiled.
    """
    package = folder / "pl_mpslearn"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(ROOT / "pl_mpslearn", package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, value in (constant.split("=") for constant in constants):
        *module, name = name.split(".")
        path = package.joinpath(*module).with_suffix(".py")
        source = path.read_text()
        assignments = (node for node in ast.parse(source).body if isinstance(node, ast.Assign))
        ends = [
            node.end_lineno
            for node in assignments
            if name in ast.unparse(node.targets[0]).strip("()").split(", ")
        ]
        if not ends:
            raise ValueError(f"{'.'.join(module)} assigns no constant {name}.")
        lines = source.splitlines(keepends=True)
        lines.insert(ends[-1], f"{name} = {value}\n")
        path.write_text("".join(lines))


def figures_of(commit: str | None, choice: Choice, again: bool) -> Measured:
    """Run the panel on a commit, or on the working tree if there is none."""
    name = (
        "working tree" if commit is None else _git("rev-parse", "--short", commit).decode().strip()
    )
    path, package = RESULTS / f"{name}.json", RESULTS / name
    if commit is None:
        copy_working_tree(package, choice.constants)
    if not package.exists():
        package.mkdir()
        subprocess.run(["tar", "-x"], input=_git("archive", name, "pl_mpslearn"), cwd=package)
    if commit is None or again or not path.exists():
        path.write_text("{}")
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    environment = os.environ | threads | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}"}
    arguments = (str(path), choice.only, choice.seeds)
    program = f"from benchmarks.panel import measure; measure(*{arguments!r})"
    subprocess.run([sys.executable, "-c", program], cwd=package, env=environment, check=True)
    return json.loads(path.read_text())


def compare(old: Measured, new: Measured) -> Iterator[list[Any]]:
    """A row for each figure. The ratio is the geometric mean of new / old, seed by seed."""
    for name in (name for name in new if name in old):
        for figure in new[name][0]:
            pairs = [(a[figure], b[figure]) for a, b in zip(old[name], new[name])]
            before, after = np.maximum(np.transpose(pairs), _FLOOR)
            logs = np.log(after / before)
            stderr = logs.std(ddof=1) / np.sqrt(len(logs)) if len(logs) > 1 else np.inf
            changed = abs(logs.mean()) > max(_SIGMAS * stderr, np.log(_FACTOR))
            verdict = ("worse" if logs.mean() > 0 else "better") if changed else ""
            spreads = [f"{np.median(x):.3g} ({x.max():.3g})" for x in (before, after)]
            yield [name, figure, *spreads, float(np.exp(logs.mean())), verdict]


def run(old: str, new: str | None, choice: Choice, again: bool = False) -> None:
    RESULTS.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda commit: figures_of(commit, choice, again), (old, new)))
    header = ["Case, wires", "Figure", old, new or "working tree", "Ratio", "Change"]
    table("Median over the seeds (worst seed); lower is better", header, compare(*results))


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=ROOT)


def main(quick: bool = False) -> None:
    run("HEAD", None, Choice(seeds=2 if quick else None))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel", description=__doc__)
    parser.add_argument("old", nargs="?", default="HEAD")
    parser.add_argument("new", nargs="?")
    parser.add_argument("--only", nargs="+", default=[], help="learning, synthesis, or a case")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--set", nargs="+", default=[], help="module.CONSTANT=value")
    given = parser.parse_args()
    run(given.old, given.new, Choice(given.only, given.seeds, given.set), given.again)
