"""A result as plain text: what ``summary`` returns and the command line prints."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import printable
from gpuvarsel.kinds import declarable_kinds
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import (
    PRESENT,
    level_names,
    level_probabilities,
    markers,
    moments,
    names_of,
)
from gpuvarsel.wording import levels, suspects
from gpuvarsel.wording.findings import finding
from gpuvarsel.wording.verdicts import further_view, verdict

#: The most variables that the text shows.
SHOWN = 15
#: The most markers that it shows for a cluster.
SHOWN_MARKERS = 4
#: ``auto`` explores on fewer rows or columns than it fits, so the two kinds of MICL differ.
CANDIDATES = (
    "Candidates, as explored before the final fit. Compare their MICL only with each other."
)


def profiles(result: Result, most: int = SHOWN) -> pd.DataFrame:
    """The leading variables in each cluster: mean (sd), mean count, or commonest level (share)."""
    schema, levels = result.schema, level_probabilities(result, result.support)
    means, variances = moments(result)
    presence = result.auto.presence if result.auto else None
    columns, rows = result.ranked[:most].tolist(), []
    for j in columns:
        if j in levels:
            labels = level_names(result, j)
            cells = [f"{labels[p.argmax()]} ({p.max():.0%})" for p in levels[j]]
        elif schema.kinds[j] == "count":
            cells = [_rounded(mean, 4) for mean in means[:, j]]
        else:
            pairs = zip(means[:, j], np.sqrt(variances[:, j]), strict=True)
            cells = [f"{_rounded(m, _digits(m, sd))} ({_rounded(sd, 2)})" for m, sd in pairs]
        if presence is not None and not np.isnan(presence[0, j]):
            cells = list(map(_where_present, cells, presence[:, j]))
        rows.append([str(schema.shown_kinds[j]), f"{result.power[j]:.1f}", *cells])
    header = ["kind", "power", *map(names_of(result).long, range(len(means)))]
    return pd.DataFrame(rows, index=[schema.names[j] for j in columns], columns=header)


def _where_present(cell: str, share: float) -> str:
    """A mean is of the cells that were seen, so it needs their share."""
    return "absent" if share == 0 else cell if share > 0.995 else f"{cell}, in {share:.0%}"


def _rounded(value: float, digits: int) -> str:
    """A number to some significant digits, written as 120 rather than 1.2e+02."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def _digits(mean: float, sd: float) -> int:
    """Enough digits to show a mean to the scale of its spread."""
    return int(np.clip(np.log10(abs(mean) / sd + 1) + 3, 3, 8)) if sd > 0 else 3


def text(result: Result, *, with_warnings: bool = True) -> str:
    scores, schema, auto = result.scores, result.schema, result.auto
    sizes, names = result.sizes, names_of(result)
    each_size = (
        f"{printable(names.short(k))}: " * bool(names) + f"{size} ({size / sizes.sum():.0%})"
        for k, size in enumerate(sizes)
    )
    kinds = pd.Series(schema.shown_kinds).value_counts()
    lines = [
        finding(result),
        *([verdict(auto.views[0], auto.names)] if auto and result.has_clusters else []),
        *(textwrap.fill(each, 100) for each in suspects.beside_verdict(result.warnings)),
        *_listed("What was done", result.choices),
        "",
        "Variables      " + ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()),
        *_guessed_kinds(result),
        "Cluster sizes  " + ", ".join(each_size),
        f"Criteria       MICL {scores['micl']:.2f}, ICL {scores['icl']:.2f}, "
        f"BIC {scores['bic']:.1f}, AIC {scores['aic']:.1f} (larger is better)",
        f"Refit          log-likelihood {scores['log_likelihood']:.1f}, "
        f"{scores['n_parameters']} parameters, entropy {scores['entropy']:.2f}",
    ]
    if not names:
        lines += [
            f"Occurrence     the best result was reached by {scores['occurrence']} of the starts"
        ]
    if len(result.models["chosen"]) > 1:
        models = pd.DataFrame(result.models)
        models["chosen"] = np.where(models["chosen"], "*", "")
        lines += ["", *[CANDIDATES] * (auto is not None)]
        lines += [models.to_string(index=False, float_format="{:.2f}".format, na_rep="")]
    if result.support.any():
        table = profiles(result).map(printable).rename(index=printable, columns=printable)
        lines += [
            "",
            "Selected variables: mean (sd), or commonest level (share)",
            table.to_string(),
        ]
        if (rest := int(result.support.sum()) - len(table)) > 0:
            lines.append(f"... and {rest:,} more")
    if auto is not None:
        further = [further_view(i, v, schema.names) for i, v in enumerate(auto.views[1:], 2)]
        lines += _listed("Markers, with their effect sizes once prepared", _markers(result))
        lines += _listed("Levels, from the coarsest", list(levels.sentences(result)))
        lines += _listed("Other clusterings of the same rows", further)
    if result.follows:
        lines += ["", "Redundant variables"]
        for j, parents in list(result.follows.items())[:SHOWN]:
            followed = ", ".join(schema.names[i] for i in parents)
            lines.append(printable(f"{schema.names[j]} follows {followed}"))
        if len(result.follows) > SHOWN:
            lines.append(f"... and {len(result.follows) - SHOWN} more")
    for warning in result.warnings if with_warnings else ():
        lines += ["", textwrap.fill(printable(f"Warning: {warning}"), 100)]
    return "\n".join(lines)


def _listed(heading: str, sentences: Sequence[str]) -> list[str]:
    items = [
        textwrap.fill(printable(each), 100, initial_indent="- ", subsequent_indent="  ")
        for each in sentences
    ]
    return ["", heading, *items] if items else []


def _markers(result: Result) -> list[str]:
    lines = []
    for k, rows in markers(result).groupby("cluster"):
        named = [
            f"{row.variable} {_how(row)} ({row.effect_size:+.1f})"
            for row in rows.head(SHOWN_MARKERS).itertuples()
        ]
        more = f", and {len(rows) - len(named):,} more" * (len(rows) > len(named))
        name = names_of(result).long(k) if names_of(result) else f"Cluster {k}"
        lines.append(f"{name}: {', '.join(named)}{more}")
    return lines


def _how(marker: Any) -> str:
    if pd.isna(marker.level):
        return marker.direction
    is_absent = marker.level == PRESENT and marker.direction == "lower"
    return "absent" if is_absent else f"= {marker.level}"


def _guessed_kinds(result: Result) -> list[str]:
    """The columns of each kind but the usual one, so that a wrong guess shows."""
    lines, n_modelled = [], len(result.schema.layout.columns)
    for kind in (*declarable_kinds()[1:], "constant", "empty"):
        names = [result.schema.names[j] for j in np.flatnonzero(result.schema.shown_kinds == kind)]
        is_all = kind not in ("constant", "empty") and len(names) == n_modelled > 10
        if names and not is_all:
            more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
            lines.append(printable(f"  {kind:<13}{', '.join(names[:10])}{more}"))
    return lines
