"""`pals reproduce`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pals_pyro._cli.options import option
from pals_pyro._studies.paper.sweeps import FULL_RUNS, QUICK_RUNS


def command(
    *,
    out: Annotated[Path, option("FOLDER", "Where the results go.")] = Path("reproduction"),
    quick: Annotated[bool, typer.Option("--quick", help=f"Only {QUICK_RUNS} runs a point.")] = False,
    runs: Annotated[int | None, option("N", f"Runs a point. By default the paper's {FULL_RUNS}.")] = None,
    jobs: Annotated[int, option("N", "Worker processes; -1 is one a core.")] = -1,
) -> None:
    """Run the paper's simulations and test its claims.

    Finished runs are kept in --out, so the same command resumes after an interruption.
    """
    from pals_pyro._studies.paper.reproduce import reproduce
    from pals_pyro._studies.paper.reproduction import FILES

    try:
        result = reproduce(out, quick=quick, runs=runs, jobs=jobs, progress=True)
    except KeyboardInterrupt:
        print(f"\nFinished runs are kept in {out}. Run the same command to resume.", file=sys.stderr)
        raise
    print(result)
    if result.reused:
        print(f"Reused {result.reused:,} finished runs.")
    print(f"Wrote {', '.join(FILES)} to {out}")
