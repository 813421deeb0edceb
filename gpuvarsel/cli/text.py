"""A run as text for the terminal."""

from dataclasses import replace

from gpuvarsel import summaries
from gpuvarsel.cli import terminal
from gpuvarsel.errors import printable
from gpuvarsel.estimator import VarSelMixture
from gpuvarsel.report import wording
from gpuvarsel.report.run import Run


def summary(model: VarSelMixture) -> str:
    """The model's summary without its warnings, which have gone to standard error."""
    return summaries.text(replace(model._fitted, warnings=[]))


def show_assessment(run: Run) -> None:
    """The comparison with known groups, and the checks."""
    if run.agreement is not None:
        terminal.say("", wording.agreement(run.agreement))
        counts = run.agreement.counts.rename(index=printable, columns="cluster {}".format)
        terminal.show(counts.to_string())
    if run.checks is not None:
        terminal.say("", " ".join(["Significance.", *wording.significance(run.checks)]))
        terminal.say("", " ".join(["Stability.", *wording.stability(run.checks, run.model)]))
    for remark in run.remarks:
        terminal.say("", remark)
