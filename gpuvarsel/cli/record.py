"""A run as JSON: what ``--json`` prints and ``summary.json`` holds."""

import json
import math
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel import __version__
from gpuvarsel.results.auto import View
from gpuvarsel.results.judgements import Checks, ViewComparison
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.result import Result
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import level_place, names_of, split_table
from gpuvarsel.wording import indices, levels, methods, panels
from gpuvarsel.wording.checks import WHAT_IS_TESTED
from gpuvarsel.wording.findings import finding
from gpuvarsel.wording.flags import all_choices, all_warnings
from gpuvarsel.wording.verdicts import to_merge, verdict

_encode = json.JSONEncoder(allow_nan=False, default=lambda value: value.item()).encode
_WORST_PAIRS = 10
_SCORES = ("micl", "icl", "bic", "aic", "log_likelihood", "entropy", "n_parameters", "occurrence")
_SETTINGS = (
    "criterion",
    "prior",
    "covariance",
    "estimate",
    "prepare",
    "blocks",
    "n_views",
    "n_init",
    "weighting",
)


def summary(run: Run) -> dict[str, Any]:
    result, variables, origin = run.result, run.variables, run.origin
    selected = variables.index[variables["selected"]].tolist()
    record = {
        "finding": finding(result),
        "n_rows": len(run.table),
        "n_variables": len(variables),
        "n_components": result.n_clusters,
        "cluster_sizes": result.sizes.tolist(),
        "n_selected": len(selected),
        "selected": selected,
        "redundant": {name: list(on) for name, on in variables["follows"].items() if on},
        **{name: result.scores[name] for name in _SCORES},
        "models": pd.DataFrame(result.models).to_dict("records"),
    }
    if names := names_of(result):
        record["cluster_names"] = list(names.given)
        record["merge"] = [[names.given[k] for k in each] for each in to_merge(run.views[0])]
    if result.choices:
        record["choices"] = all_choices(result.choices)
    if run.views:
        record |= _automatic(run)
    elif run.comparisons:
        record |= _followed(run.comparisons[0])
    if run.agreement is not None:
        record["ari"] = run.agreement.ari
        record["truth"] = {"column": run.agreement.column, "n_rows": run.agreement.n_rows}
    if run.checks is not None:
        record |= _checks(run.checks, selected)
    if run.indices is not None:
        lines = run.indices.table().reset_index().to_dict("records")
        record["indices"] = {"table": lines} | indices.described(run.indices, result)
    elif run.no_indices:
        record["indices"] = {"skipped": run.no_indices}
    if run.relations is not None:
        record["outcomes"] = names.in_table(run.relations.table()).to_dict("records")
        record["outcome_notes"] = list(run.relations.notes)
    record |= _uncertainty(run)
    if run.panel is not None or run.no_panel:
        record["panel"] = {"skipped": run.no_panel} if run.panel is None else _panel(run.panel)
    settings = {name: result.settings[name] for name in _SETTINGS if name in result.settings}
    return (
        record
        | streamed(run)
        | {
            "warnings": all_warnings(origin.cautions, result.warnings),
            "input": {
                "name": origin.name,
                "id_column": origin.id_column,
                "excluded": origin.excluded,
                "adjusted": origin.adjusted,
                "weights": origin.weights,
                "kinds": dict(Counter(variables["kind"])),
                "notes": origin.notes,
            }
            | ({} if origin.batch is None else {"batch": origin.batch}),
            "settings": settings | {"seed": result.seed},
            "methods": methods.paragraph(run),
            "command": run.command,
            "device": result.device,
            "version": __version__,
        }
    )


def streamed(run: Run) -> dict[str, Any]:
    """Return the work so far, on a table that is read in passes."""
    if run.on_disk is None:
        return {}
    log = run.on_disk.log
    sizes = {"bytes_sent": log.bytes_sent, "bytes_returned": log.bytes_returned}
    return {"streamed": {"passes": round(log.passes, 2)} | sizes}


def _uncertainty(run: Run) -> dict[str, Any]:
    """Return the entries on profiles, residuals and odds. Only the files have all their lines."""
    record: dict[str, Any] = {"odds": {"skipped": run.no_odds}} if run.no_odds else {}
    names = names_of(run.result)
    for key, table in (
        ("profiles", run.profiles),
        ("residuals", run.residuals),
        ("odds", run.odds),
    ):
        if table is not None:
            record[key] = {
                "about": table.attrs["about"],
                "notes": all_choices(table.attrs["notes"]),
            }
    if run.profiles is not None:
        record["profiles"]["shares"] = names.in_table(run.profiles.attrs["shares"]).to_dict(
            "records"
        )
    if run.residuals is not None:
        record["residuals"]["worst"] = run.residuals.head(_WORST_PAIRS).to_dict("records")
    if run.odds is not None:
        record["odds"]["table"] = names.in_table(run.odds).to_dict("records")
    return record


def _automatic(run: Run) -> dict[str, Any]:
    ids = run.table.index[run.outliers].tolist()
    return {
        "covariance": run.result.covariance,
        "verdict": verdict(run.views[0], names_of(run.result)),
        "n_separate": run.views[0].n_separate_,
        "outliers": [each if isinstance(each, int | float) else str(each) for each in ids],
        "views": [
            _view(*pair, run.result) for pair in zip(run.views, run.comparisons, strict=True)
        ],
        "markers": _lines_of(names_of(run.result).in_table(run.markers)),
        "level": level_place(run.result, None) + 1,
        "levels": [_level(run, place) for place in range(len(run.levels))],
    }


def _level(run: Run, place: int) -> dict[str, Any]:
    level, names, splits = run.levels[place], run.result.schema.names, split_table(run.result)
    return {
        "n_components": level.n_components_,
        "n_separate": level.n_separate_,
        "cluster_sizes": np.bincount(level.labels_, minlength=level.n_components_).tolist(),
        "selected": [names[j] for j in np.flatnonzero(level.support_)],
        "verdict": levels.verdict(level),
        **({"ari": run.level_aris[place]} if run.level_aris else {}),
        "splits": splits[splits["level"] == place].drop(columns="level").to_dict("records"),
    }


def _view(view: View, comparison: ViewComparison, result: Result) -> dict[str, Any]:
    labels, agreement, names = view.labels_, comparison.agreement, result.schema.names
    return {
        "n_components": view.n_components_,
        "n_separate": view.n_separate_,
        "cluster_sizes": np.bincount(labels[labels >= 0], minlength=view.n_components_).tolist(),
        "selected": [names[j] for j in np.flatnonzero(view.support_)],
        "verdict": verdict(view, names_of(result)),
        "choices": all_choices(view.choices),
        **({} if agreement is None else {"ari": agreement.ari}),
        **_followed(comparison),
    }


def _followed(comparison: ViewComparison) -> dict[str, Any]:
    return {
        "follows": [link.column for link in comparison.links if link.follows],
        "annotations": [asdict(link) for link in comparison.links],
    }


def _panel(panel: Panel) -> dict[str, Any]:
    return {
        "variables": panel.variables,
        "agreement": panel.agreement,
        "accuracy": panel.accuracy,
        "reached": panel.is_enough,
        "curve": panel.curve.tolist(),
        "notes": panels.cautions(panel),
    }


def _checks(checks: Checks, selected: list[str]) -> dict[str, Any]:
    record: dict[str, Any] = {
        "p_value": None,
        "significance": {"skipped": checks.no_significance},
        "stability": {"skipped": checks.no_stability},
    }
    if (test := checks.significance) is not None:
        record["p_value"] = test.p_value
        record["significance"] = {
            "n_permutations": len(test.null_gains),
            "gain": test.gain,
            "largest_null_gain": test.null_gains.max(),
            "meaning": WHAT_IS_TESTED,
        }
    if (refits := checks.stability) is not None:
        record["stability"] = {
            "n_resamples": refits.n_resamples,
            "cluster_stability": refits.cluster_stability.tolist(),
            "selection_frequency": refits.selection_frequency[selected].to_dict(),
        }
    return record


def dumps(record: dict[str, Any]) -> str:
    """Return strict JSON, in ASCII. A number that is not finite becomes null."""
    return _indented(record, "") + "\n"


def _indented(value: Any, margin: str) -> str:
    """Give each key and each line of a table its own line. ``json``'s own indenting is slow."""
    inner = margin + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{_encode(str(k))}: {_indented(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _one_line(item) for item in value) + f"\n{margin}]"
    return _one_line(value)


def _one_line(value: Any) -> str:
    try:
        return _encode(value)
    except ValueError:
        return _encode(_finite(value))


def _finite(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return list(map(_finite, value)) if isinstance(value, list | tuple) else value


def _lines_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's lines, with None where a value is missing."""
    columns = (each.to_numpy(object, na_value=None).tolist() for _, each in table.items())
    names = table.columns.tolist()
    return [dict(zip(names, line, strict=True)) for line in zip(*columns, strict=True)]
