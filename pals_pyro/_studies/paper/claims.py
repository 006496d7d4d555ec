"""What the paper's text says of its simulations, and the test that decides each statement.

A claim is a set of comparisons between AUCs, paired by seed. It holds if every one passes its rule.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pals_pyro._studies.paper.scores import ENGINES
from pals_pyro._studies.paper.sweeps import SWEEPS


def mean_intervals(values: pd.DataFrame) -> pd.DataFrame:
    """Each column's `mean`, and the `low` and `high` ends of its 95% t interval. Rows are independent runs."""
    mean, count = values.mean(), values.count()
    reach = stats.t.ppf(0.975, count - 1) * values.std() / np.sqrt(count)
    return pd.DataFrame({"mean": mean, "low": mean - reach, "high": mean + reach})


class Criterion(NamedTuple):
    text: str
    margin: Callable[[pd.DataFrame], pd.Series]  # from `mean_intervals`; above 0 passes


def _within(tolerance: float) -> Criterion:
    return Criterion(f"mean within {tolerance}", lambda gaps: tolerance - gaps["mean"].abs())


_CLOSE = _within(0.03)  # for "comparable", "unaffected" and "as good as random"
_SAME = _within(0.01)  # for "identical", "perfect" and "does not affect"
_RISES = Criterion("mean above 0", lambda gaps: gaps["mean"])
_BETTER = Criterion("interval above 0", lambda gaps: gaps["low"])

_PALS = "{engine}"
_PALS_TT = "{engine}_tt"


class Auc(NamedTuple):
    """A model's AUC at one value of the experiment."""

    model: str
    value: float


Comparison = tuple[Auc, Auc | None]  # the first less the second, or less 0.5


class Claim(NamedTuple):
    experiment: str
    target: str
    text: str
    rule: Criterion
    comparisons: list[Comparison]


def _versus(models: Sequence[str], rival: str | None, values: Sequence[float]) -> list[Comparison]:
    return [(Auc(m, v), None if rival is None else Auc(rival, v)) for m in models for v in values]


def _changes(models: Sequence[str], start: float, ends: Sequence[float]) -> list[Comparison]:
    return [(Auc(model, end), Auc(model, start)) for model in models for end in ends]


def _steps(models: Sequence[str], values: Sequence[float]) -> list[Comparison]:
    return [(Auc(model, end), Auc(model, start)) for model in models for start, end in pairwise(values)]


def _claims() -> Iterator[Claim]:
    three = ["nonet", "exposure_oracle", _PALS]
    exposure, susceptibility, known = (list(SWEEPS[name]) for name in ("exposure", "susceptibility", "known"))
    # fmt: off
    table: dict[tuple[str, str], list[tuple[str, Criterion, list[Comparison]]]] = {
        ("exposure", "infection"): [
            ("At p(y|E) = 0.5 all three models are at chance", _CLOSE, _versus(three, None, [0.5])),
            ("NoNet stays at chance", _CLOSE, _versus(["nonet"], None, exposure)),
            ("The exposure oracle improves with p(y|E)", _RISES, _steps(["exposure_oracle"], exposure)),
            ("y-PALS improves with p(y|E)", _RISES, _steps([_PALS], exposure)),
            ("y-PALS beats NoNet when exposure matters", _BETTER, _versus([_PALS], "nonet", [0.8, 0.9])),
            ("The exposure oracle is the best case", _RISES, _versus(["exposure_oracle"], _PALS, exposure[1:])),
        ],
        ("exposure", "spreader"): [
            ("z-PALS improves with p(y|E)", _RISES, _steps([_PALS], exposure)),
            ("z-PALS is comparable to its oracle at high p(y|E)", _CLOSE,
             _versus([_PALS], "spreader_oracle", [0.9])),
        ],
        ("mirror", "infection"): [
            ("y-PALS is symmetric about p(y|E) = 0.5", _CLOSE, _changes([_PALS], 0.8, [0.2])),
        ],
        ("mirror", "spreader"): [
            ("z-PALS is symmetric about p(y|E) = 0.5", _CLOSE, _changes([_PALS], 0.8, [0.2])),
        ],
        ("no_exposure", "infection"): [
            ("y-PALS equals NoNet when exposure is irrelevant", _SAME, _versus([_PALS], "nonet", [0.8])),
        ],
        ("susceptibility", "infection"): [
            ("At p(y|S) = 0.5 y-PALS beats NoNet", _BETTER, _versus([_PALS], "nonet", [0.5])),
            ("All three models improve with p(y|S)", _RISES, _steps(three, susceptibility)),
            ("NoNet stays below y-PALS and the exposure oracle", _BETTER,
             _versus(three[1:], "nonet", susceptibility)),
        ],
        ("susceptibility", "spreader"): [
            ("z-PALS is unaffected by p(y|S)", _CLOSE, _changes([_PALS], 0.5, susceptibility[1:])),
        ],
        ("known", "infection"): [
            ("Known states improve y-PALS-T", _BETTER, _changes([_PALS], 0.0, known[1:])),
            ("Known states improve y-PALS-TT", _BETTER, _changes([_PALS_TT], 0.0, known[1:])),
            ("y-PALS-TT gains more than y-PALS-T", _BETTER, _versus([_PALS_TT], _PALS, known[1:])),
            ("y-PALS-TT beats the k% oracle short of 100%", _BETTER,
             _versus([_PALS_TT], "k_oracle", known[:-1])),
            ("Beyond 30% known, y-PALS-T does not change", _SAME, _changes([_PALS], 0.3, [0.5, 0.7, 1.0])),
        ],
        ("known", "spreader"): [
            ("Known states improve z-PALS-T", _BETTER, _changes([_PALS], 0.0, known[1:])),
            # Noisy markers allow no AUC of 1, so "perfectly" is read as "as well as the oracle".
            ("From 30% known, z-PALS-T is perfect", _SAME,
             _versus([_PALS], "spreader_oracle", [0.3, 0.5, 0.7, 1.0])),
        ],
    }
    # fmt: on
    return (Claim(name, target, *row) for (name, target), rows in table.items() for row in rows)


def judge(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim and engine: the comparison that comes nearest to failing, and whether all pass."""
    aucs = runs.pivot(index="seed", columns=["experiment", "target", "model", "value"], values="auc")
    rows = []
    for claim in _claims():
        own = aucs.xs((claim.experiment, claim.target), axis=1, level=["experiment", "target"])
        for engine in ENGINES:
            gaps = mean_intervals(pd.DataFrame(dict(_gap(own, *pair, engine) for pair in claim.comparisons)))
            margins = claim.rule.margin(gaps).fillna(-float("inf"))
            worst = margins.idxmin()
            rows.append(
                {
                    "experiment": claim.experiment,
                    "target": claim.target,
                    "claim": claim.text,
                    "engine": engine,
                    "rule": claim.rule.text,
                    "comparison": worst,
                    **gaps.loc[worst],
                    "holds": bool(margins[worst] > 0),
                }
            )
    return pd.DataFrame(rows)


def _gap(aucs: pd.DataFrame, first: Auc, second: Auc | None, engine: str) -> tuple[str, pd.Series]:
    def find(auc: Auc) -> tuple[str, pd.Series]:
        model = auc.model.format(engine=engine)
        return f"{model}({auc.value:g})", aucs[model, auc.value]

    (name, values), (other, others) = find(first), ("0.5", 0.5) if second is None else find(second)
    return f"{name} - {other}", values - others
