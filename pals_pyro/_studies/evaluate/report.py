"""The result of `evaluate`: the paper's Table 1, as numbers, text and HTML."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from pals_pyro._errors import PalsError, suggest
from pals_pyro._io.writing import output_folder, write_results
from pals_pyro._studies.evaluate.metrics import METRICS

EXPOSURE_ONLY = "Exposure only"
OWN_TESTS = "Own tests"
NO_NETWORK = ("Susceptibility only", "NoNet")
_PERCENTILES = (2.5, 97.5)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """Held-out scores, one row per (section, model). Print it, or end a notebook cell with it.

    Attributes
    ----------
    predictions : pandas.DataFrame
        Each held-out person's probability of infection under each model. With onsets there is a row for each `id`
        and `period` at risk, and with dated tests one for each later test.
    fold : pandas.Series
        The fold in which each of them was held out, from 1. AUC and TPR rank people within a fold.
    simulated : bool
        Whether the data came from `simulate_hospital`.
    notes : tuple of str
        How the people were split, and what was assumed or left out.
    """

    predictions: pd.DataFrame
    fold: pd.Series
    simulated: bool
    notes: tuple[str, ...]
    _fpr: float
    _scores: np.ndarray  # (1 + resamples, models, metrics); the first is of the people as they are
    _reference: tuple[str, str] = NO_NETWORK

    @property
    def table(self) -> pd.DataFrame:
        """`auc`, `tpr` and `log_loss`, each with the ends `_low` and `_high` of its 95% interval."""
        return self._intervals(self._scores)

    def differences(self, reference: tuple[str, str] | None = None) -> pd.DataFrame:
        """Each row of `table` minus the row `reference`, with intervals from the same resamples for both.

        By default that is NoNet, or with dated tests the last result. With onsets or dated tests, `gain` is the fall in
        the total log loss, in nats.
        """
        rows, reference = list(self.predictions.columns), self._reference if reference is None else reference
        if reference not in rows:
            raise PalsError(f"reference must be a (section, model) of the table. {suggest(reference, rows)}")
        gaps = self._scores - self._scores[:, [rows.index(reference)]]
        if "period" in self.predictions.index.names:
            gaps = np.dstack([gaps, 0.0 - gaps[..., METRICS.index("log_loss")] * len(self.predictions)])
        return self._intervals(gaps)

    def save(self, folder: str | Path) -> Path:
        """Write table.csv, differences.csv, predictions.csv, folds.csv and table.txt, and return the folder."""
        predictions = self.predictions.set_axis([": ".join(row) for row in self.predictions.columns], axis=1)
        frames = {
            "table": self.table,
            "differences": self.differences(),
            "predictions": predictions,
            "folds": self.fold.to_frame(),
        }
        with output_folder(folder) as staging:
            for name, frame in frames.items():
                labelled = frame.assign(data="simulated") if self.simulated else frame
                write_results(labelled, staging / f"{name}.csv")
            (staging / "table.txt").write_text(f"{self}\n", encoding="utf-8")
        return Path(folder).expanduser()

    def _intervals(self, scores: np.ndarray) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a metric with no value
            ends = np.nanpercentile(scores[1:], _PERCENTILES, axis=0)
        columns = {
            metric + suffix: values[:, k]
            for k, metric in enumerate((*METRICS, "gain")[: scores.shape[2]])
            for suffix, values in (("", scores[0]), ("_low", ends[0]), ("_high", ends[1]))
        }
        table = pd.DataFrame(columns, index=self.predictions.columns)
        return table.rename_axis(columns="simulated data" if self.simulated else None)

    def _panels(self) -> dict[str, pd.DataFrame]:
        """The two displayed tables, as text, by title."""
        label = "SIMULATED DATA. " if self.simulated else ""
        headings = dict(zip(METRICS, ("AUC", f"TPR at FPR {self._fpr:g}", "Log loss"), strict=True))
        gaps = self.differences().drop(self._reference)
        gaps = gaps[~gaps.index.get_level_values("section").str.startswith(EXPOSURE_ONLY)]
        gain = {"Gain, nats": cells(gaps, "gain", "+")} if "gain" in gaps else {}
        return {
            f"{label}Held-out scores (95% interval)": pd.DataFrame(
                {heading: cells(self.table, metric) for metric, heading in headings.items()}
            ),
            f"{label}Paired differences from {self._reference[1]} (lower log loss is better)": pd.DataFrame(
                {heading: cells(gaps, metric, "+") for metric, heading in headings.items()} | gain
            ),
        }

    def __repr__(self) -> str:
        lines = []
        for title, panel in self._panels().items():
            indent = 2 + max(len(model) for _, model in panel.index)
            widths = panel.map(len).max()
            lines += [title, _line("", indent, panel.columns, widths)]
            for section, rows in panel.groupby(level="section", sort=False):
                lines.append(str(section))
                for (_, model), row in rows.iterrows():
                    lines.append(_line(f"  {model}", indent, row, widths))
            lines.append("")
        return "\n".join(line.rstrip() for line in [*lines, *self.notes])

    def _repr_html_(self) -> str:
        panels = [
            f"<p><strong>{escape(title)}</strong></p>{panel.to_html(index_names=False, border=0)}"
            for title, panel in self._panels().items()
        ]
        return "".join(panels) + "<p>" + "<br>".join(map(escape, self.notes)) + "</p>"


def _line(label: str, indent: int, texts: Iterable[str], widths: Iterable[int]) -> str:
    return "  ".join([label.ljust(indent), *map(str.ljust, texts, widths)])


def cells(table: pd.DataFrame, metric: str, sign: str = "") -> pd.Series:
    """One metric of each row as the text "estimate (low, high)"."""
    spec = sign + {"log_loss": ".4f", "gain": ".1f"}.get(metric, ".3f")
    values = table[[metric, f"{metric}_low", f"{metric}_high"]].to_numpy()
    return pd.Series([f"{x:{spec}} ({low:{spec}}, {high:{spec}})" for x, low, high in values], table.index)
