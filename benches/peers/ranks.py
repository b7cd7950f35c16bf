#!/usr/bin/env python3
"""Time, memory and messages on ranks of this machine, beside the model of docs/mpi.md.

    cargo build --release --features mpi
    benches/peers/ranks.py target/release/hpadapt

It needs Open MPI, whose monitoring counts the messages, and GNU time. Use an idle machine.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from grids import Grid
from race import row, seconds, table, unknowns

DEGREE = 4
# Cells per axis, and ranks.
RUNS = [(25, 1), (25, 2), (25, 4), (25, 8), (15, 4), (32, 4)]
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1,monitoring",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml_monitoring_enable": "1",
    "OMPI_MCA_pml_monitoring_enable_output": "3",
    "OMPI_MCA_pml_monitoring_filename": "sent",
}


def model_memory(dofs: float, cells: float, ranks: int) -> float:
    """The peak of one rank, in bytes."""
    return 75e6 + 1500 * cells + 3150 * dofs / ranks


def model_sent(dofs: float, cells: float, ranks: int) -> float:
    """The bytes that one rank sends."""
    shared = 6 * (1 - ranks ** (-1 / 3)) * (dofs / ranks) ** (2 / 3)
    return 5000 * shared + 130 * cells * (1 - 1 / ranks)


def model_messages(ranks: int, iterations: int) -> int:
    return 45 * iterations * min(ranks - 1, 26)


def sent(profile: Path) -> tuple[int, int]:
    """Bytes and messages, from lines of the form `E, from, to, n bytes, m msgs sent`."""
    lines = [line.split() for line in profile.read_text().splitlines() if line.startswith("E\t")]
    return sum(int(words[3]) for words in lines), sum(int(words[5]) for words in lines)


def launch(binary: Path, grid: Grid, ranks: int) -> dict[str, Any]:
    """The command's JSON, with the largest memory and traffic of any rank."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        problem = grid.write_problem(folder)
        launcher = f"mpirun --oversubscribe -n {ranks} time -f %M -a -o peaks".split()
        command = [*launcher, str(binary), "solve", str(problem), "--json"]
        run = json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | OPEN_MPI))
        volume, messages = max(map(sent, folder.glob("sent.*.prof")))
        peak = 1024 * max(map(int, (folder / "peaks").read_text().split()))
    return run | {"peak": peak, "sent": volume, "messages": messages}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", metavar="BINARY", type=Path, help="a release build with the feature mpi")
    binary = parser.parse_args().binary.absolute()
    compared = [column for name in ("Peak, MB", "Sent, MB", "Messages") for column in (name, "model")]
    table("Measured", "Unknowns", "Ranks", "Time", "Iterations", *compared)
    for size, ranks in RUNS:
        run = launch(binary, Grid(3, size, DEGREE, distorted=True), ranks)
        peaks = run["peak"], model_memory(run["dofs"], run["cells"], ranks)
        volumes = run["sent"], model_sent(run["dofs"], run["cells"], ranks)
        megabytes = [f"{peak / 1e6:.0f}" for peak in peaks] + [f"{volume / 1e6:.1f}" for volume in volumes]
        messages = run["messages"], model_messages(ranks, run["iterations"])
        row(unknowns(run), ranks, seconds(run), run["iterations"], *megabytes, *messages)

    table("Model", "Unknowns", "Ranks", "Peak, GB", "of which replicated", "Sent, MB", "Messages")
    for dofs, ranks in [(1e7, 16), (1e8, 128), (1e9, 1024)]:
        cells = dofs / DEGREE**3
        gigabytes = (f"{model_memory(own, cells, ranks) / 1e9:.1f}" for own in (dofs, 0))
        row(f"{dofs:.0e}", ranks, *gigabytes, f"{model_sent(dofs, cells, ranks) / 1e6:.0f}", model_messages(ranks, 30))


if __name__ == "__main__":
    main()
