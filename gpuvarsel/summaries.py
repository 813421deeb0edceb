"""A result as labelled tables, and as text."""

import textwrap

import numpy as np
import pandas as pd

from gpuvarsel.core.families import CategoricalMarginals
from gpuvarsel.core.full import FullMixture
from gpuvarsel.errors import printable
from gpuvarsel.result import Result

#: The most variables that the text shows.
SHOWN = 15


def is_full(result: Result) -> bool:
    return isinstance(result.mixture, FullMixture)


def covariances(result: Result) -> np.ndarray:
    if not isinstance(result.mixture, FullMixture):
        raise AttributeError("covariances_ needs covariance='full'. See variances_.")
    return result.mixture.covariances().numpy()


def moments(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances, by cluster and column."""
    schema = result.schema
    means, variances = result.mixture.moments(len(schema.names)).numpy()
    variances[:, schema.kinds == "constant"] = 0.0
    schema.with_constants(means)
    means[:, list(schema.labels)] = variances[:, list(schema.labels)] = np.nan
    return means, variances


def roles(result: Result) -> np.ndarray:
    found = np.where(result.support, "relevant", "independent").astype(object)
    found[list(result.follows)] = "redundant"
    return found


def variable_table(result: Result) -> pd.DataFrame:
    names = result.schema.names
    columns = {
        "kind": result.schema.kinds,
        "selected": result.support,
        "discriminative_power": result.power,
        "role": roles(result),
        "follows": [tuple(names[i] for i in result.follows.get(j, ())) for j in range(len(names))],
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="variable"))


def parameter_tables(result: Result) -> dict[str, pd.DataFrame]:
    schema = result.schema
    names = np.array(schema.names, dtype=object)
    means, variances = moments(result)
    tables = {}
    for kind, values in (
        ("continuous", {"mean": means, "variance": variances}),
        ("count", {"rate": means}),
    ):
        if len(columns := np.flatnonzero(schema.kinds == kind)):
            chosen = {name: array[:, columns] for name, array in values.items()}
            tables[kind] = _long({"variable": names[columns]}, chosen)
    if levels := _level_probabilities(result):
        keys = {
            "variable": np.repeat(names[list(levels)], [p.shape[1] for p in levels.values()]),
            "level": np.concatenate([_level_names(result, j) for j in levels]),
        }
        tables["categorical"] = _long(keys, {"probability": np.hstack(list(levels.values()))})
    return tables


def _long(keys: dict[str, np.ndarray], values: dict[str, np.ndarray]) -> pd.DataFrame:
    """One row for each key and cluster, from arrays of (cluster, key)."""
    n_clusters, n_keys = next(iter(values.values())).shape
    return pd.DataFrame(
        {name: np.repeat(key, n_clusters) for name, key in keys.items()}
        | {"cluster": np.tile(np.arange(n_clusters), n_keys)}
        | {name: array.T.ravel() for name, array in values.items()}
    )


def _level_probabilities(result: Result) -> dict[int, np.ndarray]:
    """For each categorical column, in order, an array of (cluster, level)."""
    found: dict[int, np.ndarray] = {}
    for part in result.mixture.apart + result.mixture.shared:
        if isinstance(part, CategoricalMarginals):
            table = part.probability.expand(len(result.mixture.weights), -1)
            pieces = table.split(part.n_levels.tolist(), 1)
            found.update(zip(part.columns.tolist(), (p.numpy() for p in pieces), strict=True))
    return dict(sorted(found.items()))


def _level_names(result: Result, j: int) -> np.ndarray:
    levels = result.schema.decode(j, result.schema.levels[j]).tolist()
    whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
    return np.array(whole, dtype=object)


def finding(result: Result) -> str:
    """The result in one sentence."""
    n_clusters, n_selected = len(np.unique(result.labels)), int(result.support.sum())
    size = f"{len(result.labels):,} rows"
    if n_clusters == 1:
        return f"No clusters found among {size} and {len(result.support):,} variables."
    return (
        f"Found {n_clusters} clusters among {size}, defined by {n_selected:,} of "
        f"{len(result.support):,} variables."
    )


def ranked(result: Result) -> np.ndarray:
    """The selected columns, the most discriminative first."""
    selected = np.flatnonzero(result.support)
    return selected[np.argsort(-result.power[selected], kind="stable")]


def profiles(result: Result, most: int = SHOWN) -> pd.DataFrame:
    """The leading variables in each cluster: mean (sd), mean count, or commonest level (share)."""
    schema, levels = result.schema, _level_probabilities(result)
    means, variances = moments(result)
    columns, rows = ranked(result)[:most].tolist(), []
    for j in columns:
        if j in levels:
            labels = _level_names(result, j)
            cells = [f"{labels[p.argmax()]} ({p.max():.0%})" for p in levels[j]]
        elif schema.kinds[j] == "count":
            cells = [_rounded(mean, 4) for mean in means[:, j]]
        else:
            pairs = zip(means[:, j], np.sqrt(variances[:, j]), strict=True)
            cells = [f"{_rounded(m, _digits(m, sd))} ({_rounded(sd, 2)})" for m, sd in pairs]
        rows.append([str(schema.kinds[j]), f"{result.power[j]:.1f}", *cells])
    header = ["kind", "power", *(f"cluster {k}" for k in range(len(means)))]
    return pd.DataFrame(rows, index=[schema.names[j] for j in columns], columns=header)


def _rounded(value: float, digits: int) -> str:
    """A number to some significant digits, written as 120 rather than 1.2e+02."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def _digits(mean: float, sd: float) -> int:
    """Enough digits to show a mean to the scale of its spread."""
    return int(np.clip(np.log10(abs(mean) / sd + 1) + 3, 3, 8)) if sd > 0 else 3


def text(result: Result) -> str:
    scores, schema = result.scores, result.schema
    sizes = np.bincount(result.labels, minlength=len(result.mixture.weights))
    kinds = pd.Series(schema.kinds).value_counts()
    lines = [
        finding(result),
        "",
        "Variables      " + ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()),
        *_guessed_kinds(result),
        "Cluster sizes  " + ", ".join(f"{size} ({size / sizes.sum():.0%})" for size in sizes),
        f"Criteria       MICL {scores['micl']:.2f}, ICL {scores['icl']:.2f}, "
        f"BIC {scores['bic']:.1f}, AIC {scores['aic']:.1f} (larger is better)",
        f"Refit          log-likelihood {scores['log_likelihood']:.1f}, "
        f"{scores['n_parameters']} parameters, entropy {scores['entropy']:.2f}",
        f"Occurrence     the best result was reached by {scores['occurrence']} of the starts",
    ]
    if len(result.models["chosen"]) > 1:
        models = pd.DataFrame(result.models)
        models["chosen"] = np.where(models["chosen"], "*", "")
        lines += ["", models.to_string(index=False, float_format="{:.2f}".format)]
    if result.support.any():
        table = profiles(result).map(printable).rename(index=printable)
        lines += [
            "",
            "Selected variables: mean (sd), or commonest level (share)",
            table.to_string(),
        ]
        if (rest := int(result.support.sum()) - len(table)) > 0:
            lines.append(f"... and {rest:,} more")
    if result.follows:
        lines += ["", "Redundant variables"]
        for j, parents in list(result.follows.items())[:SHOWN]:
            followed = ", ".join(schema.names[i] for i in parents)
            lines.append(printable(f"{schema.names[j]} follows {followed}"))
        if len(result.follows) > SHOWN:
            lines.append(f"... and {len(result.follows) - SHOWN} more")
    for warning in result.warnings:
        lines += ["", textwrap.fill(printable(f"Warning: {warning}"), 100)]
    return "\n".join(lines)


def _guessed_kinds(result: Result) -> list[str]:
    """The columns of each kind but the usual one, so that a wrong guess shows."""
    lines = []
    for kind in ("count", "categorical", "constant", "empty"):
        names = [result.schema.names[j] for j in np.flatnonzero(result.schema.kinds == kind)]
        if names:
            more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
            lines.append(printable(f"  {kind:<13}{', '.join(names[:10])}{more}"))
    return lines
