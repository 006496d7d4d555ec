"""`pals compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pals_pyro._cli.options import DataSource, option, split_names, with_data, with_model
from pals_pyro._io.writing import refuse_overwrite

if TYPE_CHECKING:
    from pals_pyro._pals import PALS


@with_data
@with_model
def command(
    source: DataSource,
    *,
    model: "PALS",
    guides: Annotated[
        str | None,
        option(
            "A,B",
            "Of mean_field, enumerated, natural, amortised, structured and auto. By default all. "
            "With onsets, of auto_normal, auto_multivariate_normal and auto_low_rank. With carriage, markov_chains.",
        ),
    ] = None,
    no_learn: Annotated[bool, typer.Option("--no-learn", help="Compare at common weights only.")] = False,
    group: Annotated[str | None, option("COLUMN", "Such as the household: held out together.")] = None,
    seed: Annotated[int, option("N", "For SVI and the held-out people.")] = 0,
    out: Annotated[Path | None, option("FOLDER", "Also write the tables and plots here.")] = None,
) -> None:
    """Set CAVI and SVI beside the exact answer.

    With onsets, set the exact fit and SVI beside NUTS. With states that change, Gibbs joins them.
    """
    from pals_pyro._studies.compare.comparison import compare
    from pals_pyro._studies.compare.result import FILES

    if out is not None:
        refuse_overwrite(out, source.paths, FILES)
    data = source.load()
    result = compare(
        data,
        model=model,
        guides=split_names(guides),
        learn=not no_learn,
        group=group,
        seed=seed,
        progress=True,
    )
    print(result, flush=True)
    if out is not None:
        print(f"Wrote the tables and plots to {result.save(out)}")
