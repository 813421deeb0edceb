"""A result as plain text: what ``summary`` returns and the command line prints."""

import textwrap
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpuvarsel.errors import printable
from gpuvarsel.kinds import declarable_kinds
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import level_names, level_probabilities, moments, names_of
from gpuvarsel.wording import findings, levels, markers, models, suspects
from gpuvarsel.wording.flags import all_choices
from gpuvarsel.wording.verdicts import ABOUT_VIEWS, further_view

#: The most variables that the text shows.
SHOWN = 10
_WIDTH = 100


def profiles(result: Result, most: int = SHOWN) -> pd.DataFrame:
    """Return the leading variables in each cluster, as ``models.about_profiles`` describes."""
    schema, levels = result.schema, level_probabilities(result.mixture, result.support)
    means, variances = moments(result)
    presence = result.auto.presence if result.auto else None
    columns, rows = result.ranked[:most].tolist(), []
    for j in columns:
        if j in levels:
            labels = level_names(result.schema, j)
            cells = [f"{labels[p.argmax()]} ({p.max():.0%})" for p in levels[j]]
        elif schema.kinds[j] == "count":
            cells = [_rounded(mean, 3) for mean in means[:, j]]
        else:
            pairs = zip(means[:, j], np.sqrt(variances[:, j]), strict=True)
            cells = [f"{_rounded(m, _digits(m, sd))} ({_rounded(sd, 2)})" for m, sd in pairs]
        if presence is not None and not np.isnan(presence[0, j]):
            cells = list(map(_where_present, cells, presence[:, j]))
        rows.append([str(schema.shown_kinds[j]), f"{result.power[j]:.1f}", *cells])
    header = ["kind", "power", *map(names_of(result).long, range(len(means)))]
    return pd.DataFrame(rows, index=[schema.names[j] for j in columns], columns=header)


def _where_present(cell: str, share: float) -> str:
    """Add to a mean the share of rows in which the variable was detected."""
    return "absent" if share == 0 else cell if share > 0.995 else f"{cell}, in {share:.0%}"


def _rounded(value: float, digits: int) -> str:
    """Return a number to some significant digits, written as 120 rather than 1.2e+02."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def _digits(mean: float, sd: float) -> int:
    """Return enough digits to show a mean to the scale of its spread."""
    return int(np.clip(np.log10(abs(mean) / sd + 1) + 3, 3, 8)) if sd > 0 else 3


def text(result: Result, *, is_command: bool = False, done: tuple[str, ...] = ()) -> str:
    """Return the answers to a user's first questions, and then the details.

    A command has printed its warnings already, and names flags. ``done`` is as in ``next_steps``.
    """
    worries = list(result.warnings)
    if is_command and worries:
        above = f"See the warning{'s' * (len(worries) > 1)} above, on standard error."
        worries = [*suspects.found(worries).values(), above]
    parts = [
        [findings.finding(result)],
        cluster_lines(result),
        _listed("How sure", findings.how_sure(result)),
        _listed("Read with care", worries),
        _listed("What to do next", findings.next_steps(result, is_command=is_command, done=done)),
        _variables(result),
        _listed("Redundant variables, which merely follow selected ones", _redundant(result)),
        *_other_clusterings(result),
        _kinds(result),
        _listed("What was done", all_choices(result.choices) if is_command else result.choices),
        *_named_model(result),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _wrapped(sentence: str, first: str = "") -> str:
    return textwrap.fill(
        printable(sentence),
        max(_WIDTH, len(first) + 40),
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _listed(heading: str, sentences: Iterable[str]) -> list[str]:
    items = [_wrapped(each, "- ") for each in sentences]
    return [_wrapped(heading), *items] if items else []


def cluster_lines(result: Result) -> list[str]:
    """Return a line for each cluster, with its size and its leading markers."""
    if not result.has_clusters:
        return []
    table, names, sizes = markers.present_first(result), names_of(result), result.sizes
    phrases, lines = markers.phrases(table), [("Cluster", "Rows", "Leading markers")]
    for k in np.flatnonzero(sizes).tolist():
        size = f"{sizes[k]:,} ({sizes[k] / sizes.sum():.0%})"
        lines.append((printable(names.short(k)), size, phrases.get(k, "none")))
    first, second = (max(len(line[place]) for line in lines) for place in (0, 1))
    rows = [_wrapped(words, f"{name:<{first}}  {size:>{second}}  ") for name, size, words in lines]
    return [*rows, _wrapped(markers.legend(table))]


def _variables(result: Result) -> list[str]:
    if not result.support.any():
        return []
    table = profiles(result).map(printable).rename(index=printable, columns=printable)
    n_more = int(result.support.sum()) - len(table)
    return [
        f"Leading {models.variables_used(result)}s",
        table.to_string(),
        *[f"... and {n_more:,} more"] * (n_more > 0),
        _wrapped(f"{models.about_profiles(result, SHOWN)} {models.about_power(result)}"),
    ]


def _redundant(result: Result) -> list[str]:
    names, n_more = result.schema.names, len(result.follows) - SHOWN
    return [
        f"{names[j]} follows {', '.join(names[i] for i in parents)}"
        for j, parents in list(result.follows.items())[:SHOWN]
    ] + [f"... and {n_more} more"] * (n_more > 0)


def _other_clusterings(result: Result) -> list[list[str]]:
    if result.auto is None:
        return []
    views, names = enumerate(result.auto.views[1:], 2), result.schema.names
    return [
        _listed(f"Levels. {levels.ABOUT}", levels.sentences(result)),
        _listed(f"Views. {ABOUT_VIEWS}", (further_view(*view, names) for view in views)),
    ]


def _named_model(result: Result) -> list[list[str]]:
    """Return a named model's scores and candidates. An automatic one's are in ``models_``."""
    if result.auto is not None:
        return []
    parts = [_listed("The model", [models.description(result), models.scores(result)])]
    if len(result.models["chosen"]) > 1:
        table = models.candidate_cells(result).to_string()
        parts.append([table, _wrapped(models.about_candidates(result))])
    return parts


def kinds(result: Result) -> str:
    """Return how many variables there are of each kind."""
    counts = Counter(result.schema.shown_kinds.tolist()).most_common()
    return ", ".join(f"{count:,} {kind}" for kind, count in counts)


def _kinds(result: Result) -> list[str]:
    """Return the columns of each kind but the usual one, so that a wrong guess shows."""
    lines, n_modelled = [f"Variables: {kinds(result)}"], len(result.schema.layout.columns)
    for kind in (*declarable_kinds()[1:], "constant", "empty"):
        names = [result.schema.names[j] for j in np.flatnonzero(result.schema.shown_kinds == kind)]
        is_all = kind not in ("constant", "empty") and len(names) == n_modelled > 10
        if names and not is_all:
            more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
            lines.append(_wrapped(", ".join(names[:10]) + more, f"  {kind:<13}"))
    return lines
