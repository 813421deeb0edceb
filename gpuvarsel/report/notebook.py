"""A fitted model as a fragment of HTML: no script, and colours that suit light and dark themes."""

from gpuvarsel.report.cluster_tables import profile_lines
from gpuvarsel.report.rendering import environment
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import findings, markers, models, verdicts

_PROFILED = 10


def card(result: Result, title: str) -> str:
    views, names = () if result.auto is None else result.auto.views, result.schema.names
    template = environment().get_template("notebook.html")
    return template.render(
        result=result,
        title=title,
        names=names_of(result),
        finding=findings.finding(result),
        how_sure=list(findings.how_sure(result)),
        markers=markers.phrases(markers.present_first(result)),
        further=[verdicts.further_view(i, view, names) for i, view in enumerate(views[1:], 2)],
        legend=f"{models.about_profiles(result, _PROFILED)} {models.about_power(result)}",
        sizes={k: size for k, size in enumerate(result.sizes.tolist()) if size},
        profiles=profile_lines(result, _PROFILED) if result.has_clusters else [],
        n_selected=int(result.support.sum()),
    )
