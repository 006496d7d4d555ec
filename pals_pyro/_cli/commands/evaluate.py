"""`pals evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pals_pyro._cli.options import DataSource, Method, option, split_names, with_data, with_model
from pals_pyro._io.writing import refuse_overwrite

if TYPE_CHECKING:
    from pals_pyro._pals import PALS


@with_data
@with_model
def command(
    source: DataSource,
    *,
    group: Annotated[str | None, option("COLUMN", "Such as the household: kept together in folds.")] = None,
    folds: Annotated[int | None, option("N", "Of cross-validation; 5 unless --split is given.")] = None,
    split: Annotated[
        str | None, option("DATE", "Train before this date, such as 2024-01-31; test from it.")
    ] = None,
    date: Annotated[
        str | None, option("COLUMN", "When each prediction is made. By default prediction_date.")
    ] = None,
    outcome_date: Annotated[
        str | None, option("COLUMN", "When each outcome became known. By default outcome_date.")
    ] = None,
    model: "PALS",
    rules: Annotated[
        str | None, option("A,B", "Compare these exposure rules, in place of --exposure.")
    ] = None,
    method: Method = None,
    fpr: Annotated[float, option("RATE", "The false positive rate at which TPR is read.")] = 0.1,
    resamples: Annotated[int, option("N", "Of the bootstrap.")] = 1000,
    seed: Annotated[int, option("N", "For the folds, the bootstrap and the engine.")] = 0,
    out: Annotated[Path | None, option("FOLDER", "Also write the tables and predictions here.")] = None,
) -> None:
    """Score PALS and baselines on held-out people."""
    from pals_pyro._studies.evaluate.evaluation import evaluate

    if out is not None:
        refuse_overwrite(
            out,
            source.paths,
            names=["table.csv", "differences.csv", "predictions.csv", "folds.csv", "table.txt"],
        )
    models = {rule: replace(model, exposure=rule) for rule in split_names(rules) or ()}
    data = source.load()
    result = evaluate(
        data,
        model=models or model,
        method=method,
        group=group,
        folds=folds,
        split=split,
        date=date,
        outcome_date=outcome_date,
        date_order=source.options["date_order"],
        fpr=fpr,
        resamples=resamples,
        seed=seed,
        progress=True,
    )
    print(result, flush=True)
    if out is not None:
        print(f"Wrote {result.save(out)}.")
