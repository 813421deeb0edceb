"""A fitted model as a fragment of HTML: no script, and colours that suit light and dark themes."""

from gpuvarsel.report.profiles import profiles
from gpuvarsel.report.rendering import environment
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import findings, models, verdicts

_PROFILES = 10


def card(result: Result, title: str) -> str:
    sizes = {k: int(size) for k, size in enumerate(result.sizes) if size}
    views, names = () if result.auto is None else result.auto.views, result.schema.names
    template = environment().get_template("notebook.html")
    return template.render(
        result=result,
        title=title,
        names=names_of(result),
        finding=findings.finding(result),
        explanation=findings.explanation(result),
        verdict=verdicts.verdict(views[0], names_of(result)) if views else "",
        further=[verdicts.further_view(i, view, names) for i, view in enumerate(views[1:], 2)],
        units=models.about_profiles(result),
        sizes=sizes,
        profiles=profiles(result, list(sizes), _PROFILES) if len(sizes) > 1 else [],
        n_selected=int(result.support.sum()),
    )
