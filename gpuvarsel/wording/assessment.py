"""A command's answers to a user's first questions, with what its checks and follow-ups add."""

from collections.abc import Iterator

from gpuvarsel.results.run import Run
from gpuvarsel.wording import checks, cohorts, findings, flags
from gpuvarsel.wording.phrases import counted, p_clause


def how_sure(run: Run) -> Iterator[str]:
    if run.result.comparison is not None:
        yield cohorts.WHAT_REPLICATES
        yield run.result.choices[0]
    else:
        yield from findings.how_sure(run.result)
    if run.checks and run.result.has_clusters and (test := run.checks.significance):
        yield f"Against tables with shuffled columns, the clusters have {p_clause(test.p_value)}."
    if run.agreement is not None:
        yield checks.agreement(run.agreement)


def worries(run: Run) -> Iterator[str]:
    """Yield the warnings, and whatever else should make a reader careful."""
    result = run.result
    if run.checks and result.has_clusters:
        if run.checks.significance and run.checks.significance.p_value > checks.LEVEL:
            yield "The permutation test does not confirm these clusters."
        if run.checks.stability and (weak := checks.unstable(run.checks.stability, result)):
            yield weak
    yield from flags.all_warnings(run.origin.cautions, result.warnings)
    if run.residuals is not None:
        yield from flags.all_choices(run.residuals.attrs["notes"])
    if count := len(run.outliers):
        yield f"{counted(count, 'row')} fit{'s' * (count == 1)} no cluster. See Outliers, below."


def next_steps(run: Run) -> list[str]:
    is_transfer = run.result.comparison is not None
    done = {
        "check": run.checks is not None or is_transfer,
        **dict.fromkeys(("merge", "levels", "transfer"), is_transfer),
        "indices": run.indices is not None,
        "relate": run.relations is not None,
    }
    return findings.next_steps(run.result, is_command=True, done=tuple(n for n in done if done[n]))
