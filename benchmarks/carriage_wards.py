"""Hidden carriage on simulated wards: acquisitions, the chances of carrying, sources, findings and held-out tests."""

import sys
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks import wards
from benchmarks.measure import header, mean_and_error, row, unwarned

HOSPITALS, EVALUATED, FIRST_SEED = 20, 6, 0
MODEL = pals.PALS("any", states="carriage")
BINS = [0, 0.01, 0.03, 0.1, 0.3, 0.7, 0.9, 1]


def fitted(seed: int, per_carrier: float) -> tuple[dict, pd.DataFrame]:
    hospital, began = wards.wards(seed, per_carrier=per_carrier), time.process_time()
    with unwarned():
        fit = MODEL.fit(data := hospital.data, jobs=1)
    seconds, figures, truth = time.process_time() - began, fit.transmission(), hospital.truth
    days = fit.timeline(data).join(truth)
    positive = hospital.tables["tests"].groupby("id")["result"].max().reindex(data.ids) == 1
    leaving = days.groupby("id").tail(1).droplevel("time")[~positive]
    ever = hospital.tables["tests"].query("result == 1").groupby("id")["time"].min()
    acquired = truth["caught"].groupby("id").cumsum().reindex(ever.items()) > 0
    sources = fit.likely_sources(data, top=None)
    by_route = (sources["p_source"] * (sources["route"] != "imported")).groupby(sources["case"]).sum()
    named = sources[sources["route"] == "carrier"].drop_duplicates("case").set_index("case")
    named = named[by_route[named.index] > 0.5]
    admitted = hospital.tables["stays"].set_index("id")["start"][ever.index]
    true = {
        "acquisitions": truth["caught"].sum(),
        "duration": wards.DURATION,
        "sensitivity": wards.SENSITIVITY,
    }
    true |= {"carrying_on_entry": wards.ON_ADMISSION, "ratio": wards.ON_ANTIBIOTICS}
    figures.loc["ratio"] = fit.effects().loc["susceptibility", "antibiotics"].iloc[:3].astype(float)
    result = {f"{name} estimate": figures.at[name, "estimate"] for name in true}
    result |= {
        f"{name} covered": figures.at[name, "lower"] <= x <= figures.at[name, "upper"]
        for name, x in true.items()
    }
    return result | {
        "truth": true["acquisitions"],
        "48 hours": hospital.first_positive_after_48_hours,
        "unseen carriers": leaving["carrying"].sum(),
        "unseen estimate": leaving["p_spreader"].sum(),
        "unseen AUC": roc_auc_score(leaving["carrying"], leaving["p_spreader"]),
        "route right": np.mean((by_route.to_numpy() > 0.5) == acquired.to_numpy()),
        "route right, 48 hours": np.mean((ever - admitted >= 2).to_numpy() == acquired.to_numpy()),
        "source right": np.mean(named["source"] == hospital.sources.reindex(named.index)),
        "source claimed": named["p_source"].mean(),
        "no evidence": "no_exposure_evidence" in fit.diagnose().codes,
        "unsure": "sensitivity_or_duration_unsure" in fit.diagnose().codes,
        "converged": fit.converged,
        "seconds": seconds,
    }, days


def held_out(seed: int) -> pd.DataFrame:
    with unwarned():
        return pals.evaluate(wards.wards(seed).data, resamples=1).table[["auc", "log_loss"]]


def main(first_seed: int = FIRST_SEED, hospitals: int = HOSPITALS) -> None:
    for title, per_carrier in (("With spread", wards.PER_CARRIER), ("With none", 0.0)):
        seeds = range(first_seed, first_seed + hospitals)
        results, days = zip(*Parallel(-1)(delayed(fitted)(seed, per_carrier) for seed in seeds), strict=True)
        table, days = pd.DataFrame(results).astype(float), pd.concat(days)
        error = table[["acquisitions estimate", "48 hours"]].div(table["truth"], axis=0) - 1
        table = table.join(error.add_suffix(", error")).join(error.abs().add_suffix(", absolute error"))
        header(title, f"Mean of {hospitals}")
        for name, values in table.items():
            row(name, mean_and_error(values.dropna()) if values.notna().sum() > 1 else "")
        header("Chance of carrying", "Patient-days", "Mean chance", "Share who carried")
        for chances, own in days.groupby(
            pd.cut(days["p_spreader"], BINS, include_lowest=True), observed=True
        ):
            row(chances, f"{len(own):,}", f"{own['p_spreader'].mean():.3f}", f"{own['carrying'].mean():.3f}")
    scores = pd.concat(Parallel(-1)(map(delayed(held_out), range(first_seed, first_seed + EVALUATED))))
    header("Held-out tests", "AUC", "Log loss", "Less that of PALS")
    for name, own in scores.groupby(level=[0, 1], sort=False):
        gap = own["log_loss"].to_numpy() - scores.loc[[("PALS", "Carriage")], "log_loss"].to_numpy()
        row(
            ": ".join(name),
            f"{own['auc'].mean():.3f}",
            f"{own['log_loss'].mean():.4f}",
            f"{gap.mean():+.4f} ± {gap.std(ddof=1) / np.sqrt(len(gap)):.4f}",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
