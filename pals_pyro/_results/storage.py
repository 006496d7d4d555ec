"""The saved format: an uncompressed zip of `fit.json` and NumPy arrays. docs/saved-format.md describes it."""

import io
import json
import os
import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.features.encoding import Encoder, Matrix, extremes
from pals_pyro._data.inputs.swabs import count_results
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.periods import RiskPeriods
from pals_pyro._design.settings import SCALES, Settings
from pals_pyro._design.standardiser import Standardiser, hosts_of
from pals_pyro._design.swabs import Tests
from pals_pyro._design.time_encoder import TimeEncoder
from pals_pyro._design.trend import Trend
from pals_pyro._engines.results import Solution
from pals_pyro._engines.sampling.importance import Checked
from pals_pyro._engines.svi.names import is_weight_guide
from pals_pyro._errors import PalsError
from pals_pyro._io.writing import atomic_file
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord
from pals_pyro._version import __version__

FORMAT = 6
FILE_NAME = "fit.pals"  # inside a run folder
UNSAVED_GUIDE = "(a user's own guide)"
_KIND = "pals_pyro fit"


def save(record: FitRecord, path: str | os.PathLike[str]) -> None:
    arrays: list[np.ndarray] = []

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(np.asarray(value))
        return {"$array": f"arrays/{len(arrays) - 1}.npy"}

    text = json.dumps(_encode(record), default=refer, indent=1, allow_nan=False)
    with atomic_file(_file(path)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr("fit.json", text)
        for k, array in enumerate(arrays):
            with archive.open(f"arrays/{k}.npy", "w", force_zip64=True) as stream:
                np.save(stream, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> FitRecord:
    path = _file(path)
    if not path.is_file():
        raise PalsError(
            f"There is no saved fit at {path}. Give the file from Fit.save, or the folder from `pals fit`."
        )
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                return _read(archive, path)
        except PalsError:
            raise
        except (
            zipfile.BadZipFile,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            EOFError,
            OSError,
            RuntimeError,
        ) as error:
            raise PalsError(
                f"{path} is not a saved fit, or is truncated or damaged ({error}). Copy it again, or fit again."
            ) from None


def _file(path: str | os.PathLike[str]) -> Path:
    place = Path(path).expanduser()
    return place / FILE_NAME if place.is_dir() else place


def _read(archive: zipfile.ZipFile, path: Path) -> FitRecord:
    if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
        raise ValueError("its members are compressed")  # so a small file can't expand without limit
    text = archive.read("fit.json")
    header = json.loads(text)
    if header["kind"] != _KIND or header["format"] < 1:
        raise ValueError("it is another kind of file")
    if header["format"] > FORMAT:
        raise PalsError(
            f"{path} is in format {header['format']}, from pals_pyro {header.get('written_by')}. This release "
            f"({__version__}) reads formats up to {FORMAT}: upgrade pals_pyro to open it."
        )

    def resolve(value: dict[str, Any]) -> Any:
        if list(value) != ["$array"] or not isinstance(value["$array"], str):
            return value
        return np.load(io.BytesIO(archive.read(value["$array"])), allow_pickle=False)

    saved = json.loads(text, object_hook=resolve)
    migrations = (_from_format_1, _from_format_2, _from_format_3, _from_format_4, _from_format_5)
    for migrate in migrations[header["format"] - 1 :]:
        saved = migrate(saved)
    return _decode(saved)


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """It had no onsets, and its settings for them take their defaults."""
    training = saved["training"] and saved["training"] | {"periods": None}
    return saved | {"calendar": None, "transmission": None, "training": training}


def _from_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    """It had a state for each contact, and at most one test a row, which was perfect, as the defaults say."""
    training = saved["training"] and saved["training"] | {
        "tests": count_results(saved["training"]["observed_spreader"][:, None])
    }
    return saved | {"plausible_weights": None, "training": training}


def _from_format_3(saved: dict[str, Any]) -> dict[str, Any]:
    """It did not say which scales the data chose, and its Laplace intervals were not checked."""
    return saved | {"chosen_scales": None, "laplace_draws": None}


def _from_format_4(saved: dict[str, Any]) -> dict[str, Any]:
    """It had no search for leaks in the network, and lacked the features' ranges, which its training data show."""
    saved = saved | {"network_leak": None}
    for side in ("features", "spreader_features") if saved["training"] else ():
        matrix, encoder = saved["training"][side], saved[side]
        values = _decode_matrix(matrix["values"])
        limits = (extremes(values) - matrix["offset"]) * encoder["scale"] + encoder["mean"]
        saved[side] = encoder | {"limits": limits.round(9) + 0.0}  # so that 0 and 1 are exact again
    return saved


def _from_format_5(saved: dict[str, Any]) -> dict[str, Any]:
    """It did not keep the warnings about its data."""
    return saved | {"data_warnings": []}


def _encode(record: FitRecord) -> dict[str, Any]:
    options, solution = dict(record.options), record.solution
    if not isinstance(guide := options.get("guide", ""), str):
        options["guide"] = guide.__name__ if is_weight_guide(guide) else UNSAVED_GUIDE
    return {
        "kind": _KIND,
        "format": FORMAT,
        "written_by": __version__,
        "method": record.method,
        "options": options,
        "seed": record.seed,
        "seconds": record.seconds,
        "settings": asdict(record.settings),
        "features": _encode_encoder(record.standardiser.encoder),
        "spreader_features": _encode_encoder(record.standardiser.spreader_encoder),
        "time_unit": record.standardiser.time_unit,
        "calendar": record.standardiser.time_encoder and _encode_time(record.standardiser.time_encoder),
        "weights": solution.vector,
        "problem": solution.problem,
        "history": solution.history,
        "draws": solution.draws,
        "sample_stats": solution.sample_stats,
        "details": solution.details,
        "recipe": record.table_options,
        "training": None if record.training is None else _encode_training(record.training),
        "laplace_sd": record.laplace_sd,
        "findings": record.findings,
        "transmission": record.transmission,
        "plausible_weights": record.plausible,
        "chosen_scales": record.chosen_scales,
        "network_leak": record.network_leak,
        "data_warnings": record.data_warnings,
        "laplace_draws": record.checked and record.checked._asdict(),
    }


def _decode(saved: dict[str, Any]) -> FitRecord:
    settings = Settings(**saved["settings"])
    own, theirs = Encoder(**saved["features"]), Encoder(**saved["spreader_features"])
    time_encoder = saved["calendar"] and _decode_time(saved["calendar"], settings)
    standardiser = Standardiser(own, theirs, saved["time_unit"], settings, time_encoder)
    vector, draws, plausible = saved["weights"], saved["draws"], saved["plausible_weights"]
    chosen, checked = saved["chosen_scales"], saved["laplace_draws"] and Checked(**saved["laplace_draws"])
    sizes = {
        standardiser.packing.size,
        len(standardiser.labels),
        *vector.shape,
        *(() if draws is None else draws.shape[2:]),
        *(() if plausible is None else plausible.shape[1:]),
        *(() if checked is None else checked.vectors.shape[1:]),
    }
    if len(sizes) > 1 or not np.isfinite(vector).all():
        raise ValueError("its weights don't match its features")
    if not set(chosen or ()) <= set(SCALES):
        raise ValueError("it names a scale that the model lacks")
    return FitRecord(
        method=saved["method"],
        options=saved["options"],
        seed=saved["seed"],
        seconds=saved["seconds"],
        settings=settings,
        standardiser=standardiser,
        solution=Solution(
            vector, saved["problem"], saved["history"], draws, saved["sample_stats"], saved["details"]
        ),
        table_options=saved["recipe"],
        training=None if saved["training"] is None else _decode_training(saved["training"], standardiser),
        laplace_sd=saved["laplace_sd"],
        findings=saved["findings"],
        transmission=saved["transmission"],
        plausible=plausible,
        chosen_scales=None if chosen is None else tuple(chosen),
        checked=checked,
        network_leak=saved["network_leak"],
        data_warnings=tuple(saved["data_warnings"]),
    )


def _encode_encoder(encoder: Encoder) -> dict[str, Any]:
    return {field.name: getattr(encoder, field.name) for field in fields(Encoder)}


def _encode_time(time_encoder: TimeEncoder) -> dict[str, Any]:
    return {
        "clock": asdict(time_encoder.axis),
        "trend": asdict(time_encoder.trend),
        "contact_features": _encode_encoder(time_encoder.contact),
    }


def _decode_time(saved: dict[str, Any], settings: Settings) -> TimeEncoder:
    return TimeEncoder.of(
        TimeAxis(**saved["clock"]), Trend(**saved["trend"]), Encoder(**saved["contact_features"]), settings
    )


def _encode_periods(periods: RiskPeriods) -> dict[str, Any]:
    """All but what the settings give."""
    names = [field.name for field in fields(RiskPeriods) if field.name not in ("profile", "incubation")]
    return {name: getattr(periods, name) for name in names}


def _encode_training(training: LabelledDesign) -> dict[str, Any]:
    design = training.design
    return {
        "ids": _encode_ids(training.ids),
        "spreader_ids": _encode_ids(training.spreader_ids),
        "spreader_person": training.spreader_person,
        "features": {"values": _encode_matrix(design.features.values), "offset": design.features.offset},
        "spreader_features": {
            "values": _encode_matrix(design.spreader_features.values),
            "offset": design.spreader_features.offset,
        },
        "contacts": _encode_matrix(design.network.matrix),
        "contact_time": design.network.dose,
        "outcome": design.outcome,
        "tests": design.tests.counts,
        "test_weight": design.tests.weight,
        "periods": design.periods and _encode_periods(design.periods),
    }


def _decode_training(saved: dict[str, Any], standardiser: Standardiser) -> LabelledDesign:
    own, theirs = (
        Matrix(_decode_matrix(saved[name]["values"]), saved[name]["offset"])
        for name in ("features", "spreader_features")
    )
    network = Network(_decode_matrix(saved["contacts"]), saved["contact_time"])
    periods, settings = None, standardiser.settings
    if (time_encoder := standardiser.time_encoder) is not None:
        periods = RiskPeriods(
            **saved["periods"], profile=time_encoder.profile, incubation=time_encoder.incubation
        )
    design = Design(
        own,
        theirs,
        network,
        saved["outcome"],
        Tests(saved["tests"], saved["test_weight"], settings.sensitivity, settings.specificity),
        standardiser.rule,
        periods,
        hosts_of(saved["spreader_person"], network.matrix.shape) if settings.states == "per_person" else None,
    )
    ids, spreader_ids = (
        pd.Index(saved[key]["values"], name=saved[key]["name"]) for key in ("ids", "spreader_ids")
    )
    if design.packing != standardiser.packing or network.matrix.shape != (len(ids), len(spreader_ids)):
        raise ValueError("its training data don't match its weights")
    return LabelledDesign(design, ids, spreader_ids, saved["spreader_person"])


def _encode_ids(ids: pd.Index) -> dict[str, Any]:
    """Numbers and text keep their type; any other id is saved as its text."""
    if isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iuf":
        return {"name": ids.name, "values": ids.to_numpy()}
    return {
        "name": ids.name,
        "values": [each if isinstance(each, str | int) else str(each) for each in ids.tolist()],
    }


def _encode_matrix(matrix: Any) -> Any:
    if not sparse.issparse(matrix):
        return matrix
    return {
        "shape": list(matrix.shape),
        "data": matrix.data,
        "indices": matrix.indices,
        "indptr": matrix.indptr,
    }


def _decode_matrix(saved: Any) -> Any:
    if isinstance(saved, np.ndarray):
        return saved
    matrix = sparse.csr_array((saved["data"], saved["indices"], saved["indptr"]), tuple(saved["shape"]))
    matrix.check_format(full_check=True)
    return matrix
