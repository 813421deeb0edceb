"""``report.html`` for a transfer: one file, which needs no network."""

from importlib.resources import files

from markupsafe import Markup

from gpuvarsel import __version__, plots
from gpuvarsel.plots.cohorts import side_by_side
from gpuvarsel.plots.rows import Rows
from gpuvarsel.report import outcomes
from gpuvarsel.report.rendering import Image, environment
from gpuvarsel.results.run import Run
from gpuvarsel.wording import checks, cohorts, flags, relations

#: The page names this many outliers.
LISTED_OUTLIERS = 100


def render(run: Run, model: str) -> str:
    """Return the page for a cohort that was labelled by the model of this name."""
    result, rows = run.result, Rows.encoded(*run.shown())
    style = (files("gpuvarsel.report") / "templates" / "report.css").read_text(encoding="utf-8")
    return (
        environment()
        .get_template("cohort.html")
        .render(
            run=run,
            model=model,
            names=rows.names,
            finding=cohorts.finding(result),
            choices=[*result.choices, *run.origin.notes],
            warnings=flags.all_warnings(run.origin.cautions, result.warnings),
            replication=cohorts.replication(result),
            about_replication=cohorts.ABOUT_REPLICATION,
            profiles=Image.of(side_by_side(result)),
            projection=Image.of(plots.projection(run.predictor, rows)),
            heatmap=Image.of(plots.heatmap(run.predictor, rows)),
            outliers=run.table.index[run.outliers[:LISTED_OUTLIERS]].tolist(),
            clusters=list(rows.members),
            agreement=run.agreement and checks.agreement(run.agreement),
            outcomes=outcomes.shown(run),
            about_outcomes=run.relations and relations.about(run.relations),
            version=__version__,
            style=Markup(style),
        )
    )
