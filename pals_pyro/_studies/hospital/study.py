"""The result of `cohort`, and its files."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.features.frames import Features, SparseFeatures
from pals_pyro._io.writing import output_folder, write_table

if TYPE_CHECKING:
    from pals_pyro._studies.evaluate.report import Evaluation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cohort:
    """A hospital study, ready to fit and evaluate.

    Attributes
    ----------
    networks : dict of ContactData
        "room" and "nurse", over the same admissions. Spreader rows are neighbour views, named
        ADMISSION@DATE. `extra` has `patient_id`, `prediction_date` and `outcome_date`.
    roles : pandas.Series
        For every admission, "main" or the reason for its exclusion.
    split : pandas.Timestamp
        The first prediction date that is held out. Bins and features were chosen on earlier dates only.
    simulated : bool
    notes : tuple of str
        What was repaired or left out while reading.
    """

    networks: dict[str, ContactData]
    roles: pd.Series
    split: pd.Timestamp
    simulated: bool
    notes: tuple[str, ...]
    _tested: float

    @property
    def _people(self) -> ContactData:
        return next(iter(self.networks.values()))

    def evaluate(self, **options: Any) -> "Evaluation":
        """The paper's Table 1: `evaluate` on every network, split at `split`, resampling by patient."""
        from pals_pyro._studies.evaluate.evaluation import evaluate

        return evaluate(self.networks, **{"split": self.split, "group": "patient_id", **options})

    def summary(self) -> pd.Series:
        """Counts that describe the cohort."""
        people = self._people
        main = ~people.auxiliary
        counts = {
            "admissions": len(self.roles),
            **{f"excluded: {why}": count for why, count in self.roles.value_counts().drop("main").items()},
            "main patients": main.sum(),
            "main patients held out": (people.extra["prediction_date"] >= self.split).sum(),
            "main patients still in hospital": np.isnan(people.outcome[main]).sum(),
            "main patients ever tested": round(self._tested * main.sum()),
            "cases": np.nansum(people.outcome[main]),
            "auxiliary patients": people.auxiliary.sum(),
            "features": people.features.shape[1],
        }
        for name, data in self.networks.items():
            counts |= {
                f"{name}: median contacts": np.median(np.diff(data.contacts.indptr)[main]),
                f"{name}: neighbour views": len(data.spreader_ids),
                f"{name}: views with a test": (~np.isnan(data.observed_spreader)).sum(),
            }
        return pd.Series(counts, name="simulated count" if self.simulated else "count").astype(int)

    def save(self, folder: str | Path) -> Path:
        """Write the files that `pals fit` and `pals evaluate` read, and their commands in commands.txt."""
        people = self._people
        with output_folder(folder) as staging:
            front = pd.DataFrame(
                {"id": people.ids, "outcome": _flags(people.outcome), "auxiliary": _flags(people.auxiliary)}
            )
            front = pd.concat([front, people.extra], axis=1)
            write_table(_with_features(front, people.features), staging / "people.csv")
            write_table(self.roles.to_frame(), staging / "roles.csv")
            for name, data in self.networks.items():
                views = {
                    "view": data.spreader_ids,
                    "id": data.ids[data.spreader_person],
                    "test": _flags(data.observed_spreader),
                }
                write_table(
                    _with_features(pd.DataFrame(views), data.spreader_features), staging / f"{name}_views.csv"
                )
                target, view = data.contacts.nonzero()
                pairs = {"source": data.spreader_ids[view], "target": data.ids[target]}
                write_table(
                    pd.DataFrame(pairs).assign(days=data.contact_time), staging / f"{name}_contacts.csv"
                )
            (staging / "commands.txt").write_text(self._commands(Path(folder)) + "\n", encoding="utf-8")
        return Path(folder).expanduser()

    def _commands(self, folder: Path) -> str:
        """The shell commands that fit and evaluate each network from the saved files."""

        def path(name: str) -> str:
            return shlex.quote(str(folder.expanduser() / name))

        commands = []
        for name in self.networks:
            data = (
                f"{path('people.csv')} {path(f'{name}_contacts.csv')} --spreaders {path(f'{name}_views.csv')}"
                " --outcome outcome --auxiliary auxiliary --observed-spreader test"
            )
            commands += [
                f"pals fit {data} --out {path(f'{name}_fit')}",
                f"pals evaluate {data} --split {self.split.date()} --group patient_id",
            ]
        return "\n".join(commands)

    def __repr__(self) -> str:
        title = f"{'SIMULATED cohort' if self.simulated else 'Cohort'}, split at {self.split.date()}"
        counts = [f"  {name:<42}{count:>9,}" for name, count in self.summary().items()]
        return "\n".join([title, *counts, *self.notes])


def _flags(values: np.ndarray) -> Any:
    return pd.array(values.astype(float), dtype="Int8")


def _with_features(front: pd.DataFrame, features: Features) -> pd.DataFrame:
    assert isinstance(features, SparseFeatures)
    flags = pd.DataFrame(features.matrix.astype(np.int8).toarray(), columns=features.columns)
    return pd.concat([front, flags], axis=1)
