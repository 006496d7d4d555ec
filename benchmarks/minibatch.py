"""CAVI against minibatch SVI as the data grow, and every guide on minibatches. It redraws docs/img/minibatch.png."""

from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, row, unwarned
from pals_pyro.plots._style import BLUE, GREEN, ORANGE, new_figure, set_title

SIZES = (2_000, 20_000, 200_000)
BATCH = 256
SMOOTHING = 30  # batches
PICTURE = Path(__file__).parents[1] / "docs" / "img" / "minibatch.png"


def problem(people: int, seed: int = 0) -> tuple:
    """One prior for every engine, chosen off the clock."""
    outbreak = pals.simulate(people, contacts=12, seed=seed)
    return pals.PALS(**pals.PALS().fit(outbreak.data).settings), outbreak


def elbo(model: pals.PALS, data: pals.ContactData, fit: pals.Fit) -> float:
    """A person, on everyone, less the penalty. CAVI's E-step scores every engine's weights."""
    bound = model.infer(data, fit.weights, "cavi", tolerance=1e-5).objective
    return (bound - model.to_cavi(data, fit.weights).penalty) / data.n_people


def cells(model: pals.PALS, outbreak, fit: pals.Fit) -> list[str]:
    chance = fit.predict_spreader(outbreak.data).to_numpy()[outbreak.data.contacts.indices]
    return [
        f"{fit.weights.exposure:.1f}",
        f"{np.abs(fit.weights.spreader).max():.1f}",
        f"{roc_auc_score(outbreak.contact_spreader, chance):.2f}",
        "yes" if fit.converged else "no",
    ]


def growth() -> None:
    header("People", "Engine", "Seconds", "ELBO a person", "w_e", "Largest u", "Spreader AUC", "Converged")
    figure, axes = new_figure(1, len(SIZES), size=(11, 3.6), sharex=True, sharey=True)
    for people, ax in zip(SIZES, axes, strict=True):
        model, outbreak = problem(people)
        engines = {
            "CAVI": (BLUE, {"method": "cavi"}),
            "SVI, mean_field": (ORANGE, {"method": "svi", "batch_size": BATCH}),
            "SVI, amortised": (GREEN, {"method": "svi", "batch_size": BATCH, "guide": "amortised"}),
        }
        for name, (colour, options) in engines.items():
            fit = model.fit(outbreak.data, **options)
            final, curve = elbo(model, outbreak.data, fit), fit.history["objective"] / people
            row(f"{people:,}", name, f"{fit.seconds:.0f}", f"{final:.4f}", *cells(model, outbreak, fit))
            curve = curve if name == "CAVI" else curve.rolling(SMOOTHING, min_periods=5, center=True).mean()
            setup = fit.seconds - fit.history["seconds"].iloc[-1]
            ax.plot(setup + fit.history["seconds"], curve, color=colour, linewidth=1.2, label=name)
            ax.plot(fit.seconds, final, "o", color=colour, markeredgecolor="white", zorder=3)
        ax.set(xscale="log", xlabel="Seconds")
        set_title(ax, f"{people:,} simulated people")
    axes[0].set_ylabel("ELBO a person")
    axes[-1].legend(frameon=False, fontsize="small", loc="upper left")
    figure.savefig(PICTURE, dpi=100)


def guides() -> None:
    header("Guide", "Seconds", "w_e", "Largest u", "Spreader AUC", "Converged")
    model, outbreak = problem(SIZES[1])
    fits = {"the exact fit": lambda: model.fit(outbreak.data)} | {
        f"`{guide}`": lambda guide=guide: model.fit(outbreak.data, "svi", guide=guide, batch_size=BATCH)
        for guide in ("enumerated", "natural", "structured")
    }
    for name, run in fits.items():
        row(name, f"{(fit := run()).seconds:.0f}", *cells(model, outbreak, fit))


def main() -> None:
    with unwarned():
        growth()
        guides()
