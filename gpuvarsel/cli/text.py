"""A run as text for the terminal."""

from argparse import Namespace

from gpuvarsel.cli import terminal
from gpuvarsel.errors import printable
from gpuvarsel.results.result import Result
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import annotations, checks, commands, indices, odds, panels, relations
from gpuvarsel.wording.flags import all_choices
from gpuvarsel.wording.summary import text

#: The choices name up to this many outliers.
_NAMED_OUTLIERS = 10


def summary(result: Result, arguments: Namespace) -> str:
    """Return the model's summary, with no advice that these flags have followed already."""
    flags = {
        "check": arguments.check or arguments.permutations or arguments.resamples,
        "indices": arguments.indices,
        "relate": arguments.outcome or arguments.survival,
    }
    return text(result, is_command=True, done=tuple(name for name in flags if flags[name]))


def show_assessment(run: Run) -> None:
    """Print the comparisons with known groups and annotations, and whatever the flags asked for."""

    def name(cluster: int) -> str:
        return printable(names_of(run.result).long(cluster))

    if len(run.outliers) > _NAMED_OUTLIERS:
        terminal.say("", commands.outliers(run.table.index[run.outliers].tolist()))
    agreements = [each.agreement for each in run.comparisons] or [run.agreement]
    for place, agreement in enumerate(agreements, 1):
        if agreement is not None:
            terminal.say("", checks.agreement(agreement, place if len(agreements) > 1 else None))
            counts = agreement.counts.rename(index=printable, columns=name)
            terminal.show(counts.to_string())
    if followed := annotations.sentences(run.comparisons):
        is_any = any(link.follows for each in run.comparisons for link in each.links)
        terminal.say("", *followed, *[annotations.STRENGTH] * is_any)
    if run.checks is not None:
        terminal.say("", " ".join(["Significance.", *checks.significance(run.checks)]))
        terminal.say("", " ".join(["Stability.", *checks.stability(run.checks, run.result)]))
    for note in () if run.residuals is None else all_choices(run.residuals.attrs["notes"]):
        terminal.say("", f"Local independence. {note}")
    if run.odds is not None:
        terminal.say("", f"Predictors. {run.odds.attrs['about']}")
        lines = odds.cells(run.odds, names_of(run.result))
        terminal.show(lines.map(printable).to_string(index=False))
    elif run.no_odds:
        terminal.say("", f"No odds of membership. {run.no_odds}")
    if run.indices is not None:
        terminal.say("", f"Fit indices. {indices.about(run.indices, run.result)}")
        terminal.show(indices.cells(run.indices).to_string())
        terminal.say(f"{indices.finding(run.indices)} {indices.legend(run.indices)}".lstrip())
    elif run.no_indices:
        terminal.say("", f"No fit indices. {run.no_indices}")
    if run.relations is not None:
        terminal.say("", f"Outcomes. {relations.about(run.relations)}")
        for each in run.relations.outcomes:
            terminal.say("", f"{each.name}: {relations.measure(each)}; {relations.p_value(each)}.")
            cells = relations.cells(each).rename(index=printable, columns=name)
            terminal.show(cells.T.to_string())
    if run.panel is not None:
        names = ", ".join(run.panel.variables)
        terminal.say("", f"Panel. {panels.finding(run.panel)} The variables: {names}.")
    elif run.no_panel:
        terminal.say("", f"No panel. {run.no_panel}")
    for remark in run.remarks:
        terminal.say("", remark)
