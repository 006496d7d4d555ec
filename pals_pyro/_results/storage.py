"""The saved format: an uncompressed zip of `fit.json` and NumPy arrays. docs/saved-format.md describes it."""

import io
import json
import os
import zipfile
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.features.encoding import Encoder, Matrix, extremes
from pals_pyro._data.inputs.swabs import count_results
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._design.crowds import Crowds
from pals_pyro._design.design import Design, Hosts, TimedDesign
from pals_pyro._design.network import Network
from pals_pyro._design.path_standardiser import PathStandardiser
from pals_pyro._design.paths import Cells, PathDesign, Pools, Results
from pals_pyro._design.periods import RiskPeriods
from pals_pyro._design.settings import SCALES, Settings, is_per_person
from pals_pyro._design.standardise import standardiser_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._design.swabs import Tests
from pals_pyro._design.time_encoder import TimeEncoder
from pals_pyro._design.trend import Trend
from pals_pyro._engines.results import Solution
from pals_pyro._engines.svi.names import is_weight_guide
from pals_pyro._errors import PalsError
from pals_pyro._io.writing import atomic_file
from pals_pyro._results.draws import Draws
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord
from pals_pyro._version import __version__

FORMAT = 10
FILE_NAME = "fit.pals"  # inside a run folder
UNSAVED_GUIDE = "(a user's own guide)"
_KIND = "pals_pyro fit"
_OF_PATHS = ("kinds", "has_onsets", "contacts")
_PATH_FIELDS = ("trend", "origin", "places", "line_list")
_AS_THEY_ARE = (
    "method",
    "seed",
    "seconds",
    "network_leak",
    "findings",
    "laplace_sd",
    "state_draws",
    "overview",
)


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
    migrations = (
        _from_format_1,
        _from_format_2,
        _from_format_3,
        _from_format_4,
        _from_format_5,
        _from_format_6,
        _from_format_7,
        _from_format_8,
        _from_format_9,
    )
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
    """It did not say which scales the data chose, and its `summary` had plain Laplace intervals."""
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


def _from_format_6(saved: dict[str, Any]) -> dict[str, Any]:
    """Its draws were kept only without the data, and the answers about people had a few of their own."""
    old = saved["laplace_draws"]
    draws = old and {"chains": old["vectors"][None], "pareto_k": old["pareto_k"], "passed": old["passed"]}
    kept = {"state_draws": saved["plausible_weights"], "laplace_sd": None if old else saved["laplace_sd"]}
    return saved | kept | {"exact_draws": draws and draws | {"source": "laplace"}}


def _from_format_7(saved: dict[str, Any]) -> dict[str, Any]:
    """It wrote out every pair, and kept neither the effects nor what was read."""
    training = saved["training"] and saved["training"] | {"crowds": None}
    return saved | {"training": training, "effects": None, "overview": None, "weights_before_dip": None}


def _from_format_8(saved: dict[str, Any]) -> dict[str, Any]:
    """It had no hidden paths, and its setting for their duration takes its default."""
    return saved | {"paths": None, "figures": {}}


def _from_format_9(saved: dict[str, Any]) -> dict[str, Any]:
    """It had no silent infections, and its settings for them take their defaults."""
    return saved


def _encode(record: FitRecord) -> dict[str, Any]:
    options, solution = dict(record.options), record.solution
    if not isinstance(guide := options.get("guide", ""), str):
        options["guide"] = guide.__name__ if is_weight_guide(guide) else UNSAVED_GUIDE
    return {
        "kind": _KIND,
        "format": FORMAT,
        "written_by": __version__,
        **{name: getattr(record, name) for name in _AS_THEY_ARE},
        "options": options,
        "settings": asdict(record.settings),
        "features": _encode_encoder(record.standardiser.encoder),
        "spreader_features": _encode_encoder(record.standardiser.spreader_encoder),
        "time_unit": record.standardiser.time_unit,
        "calendar": record.standardiser.time_encoder and _encode_time(record.standardiser.time_encoder),
        "paths": {name: getattr(record.standardiser, name) for name in _OF_PATHS}
        if record.has_paths
        else None,
        "figures": solution.figures,
        "weights": solution.vector,
        "problem": solution.problem,
        "history": solution.history,
        "draws": solution.draws,
        "sample_stats": solution.sample_stats,
        "details": solution.details,
        "recipe": record.table_options,
        "training": None if record.training is None else _encode_training(record.training),
        "transmission": record.transmission or None,
        "effects": record.effects or None,
        "weights_before_dip": record.saved_weights_before_dip,
        "chosen_scales": record.chosen_scales,
        "data_warnings": record.data_warnings,
        "exact_draws": record.saved_draws and vars(record.saved_draws),
    }


def _decode(saved: dict[str, Any]) -> FitRecord:
    settings = Settings(**saved["settings"])
    own, spreaders = Encoder(**saved["features"]), Encoder(**saved["spreader_features"])
    time_encoder = saved["calendar"] and _decode_time(saved["calendar"], settings)
    kind, of_paths = standardiser_of(settings), saved["paths"] or {}
    standardiser = kind(own, spreaders, saved["time_unit"], settings, time_encoder=time_encoder, **of_paths)
    vector, draws, for_states = saved["weights"], saved["draws"], saved["state_draws"]
    chosen, exact = (
        saved["chosen_scales"],
        saved["exact_draws"] and Draws(**saved["exact_draws"]),
    )
    sizes = {
        standardiser.packing.size,
        len(standardiser.labels),
        *vector.shape,
        *(() if draws is None else draws.shape[2:]),
        *(() if for_states is None else for_states.shape[1:]),
        *(() if exact is None else exact.chains.shape[2:]),
    }
    if len(sizes) > 1 or not np.isfinite(vector).all():
        raise ValueError("its weights don't match its features")
    if not set(chosen or ()) <= set(SCALES):
        raise ValueError("it names a scale that the model lacks")
    return FitRecord(
        **{name: saved[name] for name in ("options", *_AS_THEY_ARE)},
        settings=settings,
        standardiser=standardiser,
        solution=Solution(
            vector,
            saved["problem"],
            saved["history"],
            draws,
            saved["sample_stats"],
            saved["details"],
            saved["figures"],
        ),
        table_options=saved["recipe"],
        training=None if saved["training"] is None else _decode_training(saved["training"], standardiser),
        transmission=saved["transmission"] or {},
        effects=saved["effects"] or {},
        saved_weights_before_dip=saved["weights_before_dip"],
        chosen_scales=None if chosen is None else tuple(chosen),
        saved_draws=exact,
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
    design: Any = training.design
    common = {
        "ids": _encode_ids(training.ids),
        "spreader_ids": _encode_ids(training.spreader_ids),
        "spreader_person": training.spreader_person,
        "features": {"values": _encode_matrix(design.features.values), "offset": design.features.offset},
        "spreader_features": {
            "values": _encode_matrix(design.spreader_features.values),
            "offset": design.spreader_features.offset,
        },
    }
    if isinstance(design, PathDesign):
        pools = {name: _encode_matrix(each) for name, each in design.pools._asdict().items()}
        rest = {name: getattr(design, name) for name in _PATH_FIELDS if hasattr(design, name)}
        return (
            common
            | rest
            | {"cells": design.cells._asdict(), "pools": pools, "results": design.results._asdict()}
        )
    return common | {
        "contacts": _encode_matrix(design.network.matrix),
        "contact_time": design.network.dose,
        "outcome": design.outcome,
        "tests": design.tests.counts,
        "test_weight": design.tests.weight,
        "periods": _encode_periods(design.periods) if isinstance(design, TimedDesign) else None,
        "crowds": (crowds := getattr(design, "crowds", None))
        and {"contacts": _encode_matrix(crowds.network.matrix), "periods": _encode_periods(crowds.periods)},
    }


def _decode_training(saved: dict[str, Any], standardiser: Standardiser) -> LabelledDesign:
    own, spreaders = (
        Matrix(_decode_matrix(saved[name]["values"]), saved[name]["offset"])
        for name in ("features", "spreader_features")
    )
    ids, spreader_ids = (
        pd.Index(saved[key]["values"], name=saved[key]["name"]) for key in ("ids", "spreader_ids")
    )
    if isinstance(standardiser, PathStandardiser):
        design: Any = standardiser.assemble(
            features=own,
            spreader_features=spreaders,
            cells=Cells(**saved["cells"]),
            pools=Pools(**{name: _decode_matrix(each) for name, each in saved["pools"].items()}),
            results=Results(**saved["results"]),
            **{name: saved[name] for name in _PATH_FIELDS if name in saved},
        )
        design.require_whole(len(ids))
        return LabelledDesign(design, ids, spreader_ids, saved["spreader_person"])
    network = Network(_decode_matrix(saved["contacts"]), saved["contact_time"])
    settings, hosts = standardiser.settings, Hosts.of(saved["spreader_person"], *network.matrix.shape)
    tests = Tests(saved["tests"], saved["test_weight"], settings.sensitivity, settings.specificity)
    parts = (
        own,
        spreaders,
        network,
        saved["outcome"],
        tests,
        standardiser.rule,
        hosts,
        is_per_person(settings),
    )
    design = Design(*parts)
    if (time := standardiser.time_encoder) is not None:
        periods, crowds = (
            partial(RiskPeriods, profile=time.profile, incubation=time.incubation),
            saved["crowds"],
        )
        if crowds is not None:
            members = Network(_decode_matrix(crowds["contacts"]))
            crowds = Crowds(members, periods(**crowds["periods"]), members.row)
        design = TimedDesign(*parts, periods(**saved["periods"]), crowds)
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
