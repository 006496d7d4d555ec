"""The paper's hospital study on simulated records of the same size."""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, peak_gigabytes, row
from pals_pyro._studies.evaluate.report import Evaluation, cells


def command_cost(*arguments: object) -> str:
    """Run `pals` in a process of its own. Peak memory is the most of any such process so far."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "pals_pyro", *map(str, arguments)], check=True, stdout=subprocess.PIPE
    )
    wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{wall:.0f} s ({cpu:.0f} s of CPU), {peak_gigabytes(resource.RUSAGE_CHILDREN):.2f} GB at peak"


def view_dates(data: pals.ContactData) -> np.ndarray:
    return pd.to_datetime(data.spreader_ids.str.split("@").str[-1]).to_numpy()


def carrying(data: pals.ContactData, truth: pd.DataFrame) -> np.ndarray:
    """Whether each view is of someone who was a carrier on its day."""
    return truth.set_index("admission")["carrier_from"][
        data.ids[data.spreader_person]
    ].to_numpy() <= view_dates(data)


def carrier_auc(data: pals.ContactData, split: pd.Timestamp, truth: pd.DataFrame, use_tests: bool) -> float:
    """How well a fit made before the split ranks later, untested neighbour views by true carriage."""
    tested, later = ~np.isnan(data.observed_spreader), view_dates(data) >= split
    unknown = ~(data.extra["outcome_date"] < split).to_numpy()
    fit = pals.PALS().fit(data.hide(outcomes=unknown, tests=later if use_tests else tested))
    scored = later & ~tested
    return roc_auc_score(carrying(data, truth)[scored], fit.predict_spreader(data).to_numpy()[scored])


def with_oracle(data: pals.ContactData, truth: pd.DataFrame) -> pals.ContactData:
    """Every view, as if a perfect test had been taken on its day."""
    return replace(data, observed_spreader=1.0 * carrying(data, truth))


def scores(result: Evaluation, key: tuple[str, str]) -> list[str]:
    table, gaps = result.table, result.differences()
    return [
        cells(table, "auc")[key],
        cells(table, "tpr")[key],
        f"{table['log_loss'][key]:.4f}",
        cells(gaps, "auc", "+")[key],
    ]


def main(seed: int = 0) -> None:
    hospital = pals.simulate_hospital(seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        tables = hospital.save(Path(scratch, "tables"))
        print(
            "pals cohort, from CSV to CSV:", command_cost("cohort", tables, "--out", Path(scratch, "cohort"))
        )
    study = pals.cohort(hospital)
    print(f"\n```\n{study}\n```\n", flush=True)

    began = time.process_time()
    result = study.evaluate()
    header("Simulated data", "Model", "AUC", "TPR at FPR 0.1", "Log loss", "AUC minus NoNet's")
    for key in result.table.index:
        row(*key, *scores(result, key))
    known = {name: with_oracle(data, hospital.truth) for name, data in study.networks.items()}
    oracle = pals.evaluate(known, split=study.split, group="patient_id")
    for key in oracle.table.index:
        if key[1] == "PartObs":
            row(key[0], "Oracle", *scores(oracle, key))
    print("", *result.notes, f"Evaluation took {time.process_time() - began:.0f} s of CPU.", sep="\n")

    print("\n| Simulated data | Carrier AUC, NoObs | Carrier AUC, PartObs |\n|---|---|---|")
    for name, data in study.networks.items():
        aucs = (carrier_auc(data, study.split, hospital.truth, use_tests) for use_tests in (False, True))
        print(f"| {name} |", " | ".join(f"{score:.3f}" for score in aucs), "|")
