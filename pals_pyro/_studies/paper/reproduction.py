"""The result of `reproduce`."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pals_pyro._errors import require_choice
from pals_pyro._io.writing import output_folder, write_table
from pals_pyro._studies.paper import figures
from pals_pyro._studies.paper.claims import judge, mean_intervals
from pals_pyro._studies.paper.scores import ENGINES
from pals_pyro._studies.paper.sweeps import FULL_RUNS, SWEEPS

_TABLES = ("runs", "summary", "claims")
FILES = (*(f"{name}.png" for name in figures.FIGURES), *(f"{name}.csv" for name in _TABLES), "claims.md")
_DPI = 110


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reproduction:
    """The paper's experiments on simulated data. Print it to see which claims hold.

    Attributes
    ----------
    runs : pandas.DataFrame
        Every test `auc`, by `experiment`, the `value` that it varies, `seed`, `target` (infection or spreader)
        and `model`, and whether the fit `converged`.
    reused : int
        How many runs were kept from an earlier call.
    """

    runs: pd.DataFrame
    reused: int = 0

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The `mean` AUC over seeds, with the `low` and `high` ends of its 95% interval."""
        keys = ["experiment", "target", "model", "value"]
        return mean_intervals(self.runs.pivot(index="seed", columns=keys, values="auc")).sort_index()

    @cached_property
    def claims(self) -> pd.DataFrame:
        """A row for each `claim` and `engine`, with its `rule` and whether it `holds`.

        `comparison` is the claim's least favourable difference in AUC, and `mean`, `low` and `high` measure it.
        """
        return judge(self.runs)

    def figure(self, name: str) -> Figure:
        """Draw "figure2", "figure3" or "sweeps"."""
        require_choice("figure", name, figures.FIGURES)
        return figures.draw(name, self.summary, self.runs["seed"].nunique())

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the figures as PNG, the tables as CSV, and claims.md. Return the folder."""
        with output_folder(folder) as staging:
            for name in _TABLES:
                write_table(getattr(self, name), staging / f"{name}.csv")
            for name in figures.FIGURES:
                self.figure(name).savefig(staging / f"{name}.png", dpi=_DPI)
            (staging / "claims.md").write_text(self._markdown(), encoding="utf-8")
        return Path(folder).expanduser()

    def __repr__(self) -> str:
        width = self.claims["claim"].str.len().max()
        lines = [" " * (width + 2) + "".join(f"  {engine:<12}" for engine in ENGINES)]
        for experiment, claims in self.claims.groupby("experiment", sort=False):
            lines.append(str(experiment))
            for claim, rows in claims.groupby("claim", sort=False):
                cells = (
                    f"  {'holds' if row.holds else 'FAILS'} {row.mean:+.3f}" for row in rows.itertuples()
                )
                lines.append(f"  {claim:<{width}}{''.join(cells)}")
        return "\n".join([*(line.rstrip() for line in lines), "", *self._notes()])

    def _markdown(self) -> str:
        rows = [["Experiment", "Claim", "Rule", *ENGINES], ["---"] * (3 + len(ENGINES))]
        for (experiment, claim, rule), group in self.claims.groupby(
            ["experiment", "claim", "rule"], sort=False
        ):
            cells = [
                f"{'holds' if row.holds else '**fails**'}: {row.mean:+.3f} ± {row.high - row.mean:.3f}, "
                f"`{row.comparison}`"
                for row in group.itertuples()
            ]
            rows.append([experiment, claim.replace("|", r"\|"), rule, *cells])
        return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", *self._notes(), ""])

    def _notes(self) -> list[str]:
        count = self.runs["seed"].nunique()
        notes = [
            f"Simulated data, {count} runs a point. Each number is a claim's least favourable gap in AUC."
        ]
        if count < FULL_RUNS:
            notes.append(f"The rules are set for {FULL_RUNS} runs. With fewer, a verdict can be mere noise.")
        fits = self.runs[self.runs["target"] == "spreader"]
        # A point that several experiments share was fitted once.
        fits = fits.assign(
            point=[SWEEPS[name][value] for name, value in zip(fits["experiment"], fits["value"], strict=True)]
        ).drop_duplicates(["point", "seed", "model"])
        for engine in ENGINES:
            converged = fits.loc[fits["model"] == engine, "converged"]
            if not converged.all():
                notes.append(
                    f"{(~converged).sum()} of {len(converged)} {engine} fits did not converge, "
                    "and are scored where they stopped."
                )
        return notes
