"""Writing a run's files into the folder of ``--out``."""

from dataclasses import replace
from typing import Any

import pandas as pd

from gpuvarsel.cli import folder as files
from gpuvarsel.cli import process, record, terminal
from gpuvarsel.cli.folder import Folder
from gpuvarsel.cli.tables import (
    curve_table,
    fitted_label_tables,
    profile_table,
    save_csv,
    variable_table,
)
from gpuvarsel.data.memory import with_memory_released
from gpuvarsel.errors import warn
from gpuvarsel.results import model_file
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import commands


def save(run: Run, summary: dict[str, Any], folder: Folder) -> dict[str, Any]:
    """Write all the files or none, and return the summary with their checksums."""
    with process.loading():
        from gpuvarsel.report import page

    tables = _optional_tables(run)
    # No flag asks for these, so a user's file of the same name must not stop the run.
    for name in (files.PROFILES, files.RESIDUALS):
        if name in tables and not folder.is_free(name):
            warn(commands.not_replaced(folder.path / name))
            del tables[name]
    folder = replace(folder, optional=(*tables, *[files.PANEL] * (run.panel is not None)))
    with terminal.working("Writing the results"), folder.draft() as draft:
        save_csv(fitted_label_tables(run), draft / "labels.csv")
        save_csv(variable_table(run), draft / "variables.csv")
        save_csv(pd.DataFrame(run.result.models), draft / "models.csv")
        for name, table in tables.items():
            save_csv(table, draft / name)
        if run.panel is not None:
            run.panel.save(draft / files.PANEL)
        with_memory_released(model_file.write, draft / files.MODEL, run.result)
        (draft / "report.html").write_text(page.render(run), encoding="utf-8")
        summary = summary | record.streamed(run) | folder.signature(draft)
        (draft / files.SUMMARY).write_text(record.dumps(summary), encoding="utf-8")
    return summary


def _optional_tables(run: Run) -> dict[str, pd.DataFrame]:
    """Return the tables that only some runs have, by file name."""
    result, names, tables = run.result, names_of(run.result), {}
    if run.markers is not None:
        tables[files.MARKERS] = names.in_table(run.markers)
    if result.comparison is not None:
        tables[files.REPLICATION] = result.comparison.table(result.sizes, names).reset_index()
    if run.profiles is not None:
        tables[files.PROFILES] = names.in_table(profile_table(run.profiles))
    if run.residuals is not None:
        tables[files.RESIDUALS] = run.residuals
    if run.odds is not None:
        tables[files.ODDS] = names.in_table(run.odds)
    if run.indices is not None:
        tables[files.INDICES] = run.indices.table().reset_index()
    if run.relations is not None:
        tables[files.OUTCOMES] = names.in_table(run.relations.table())
    if run.panel is not None:
        tables[files.CURVE] = curve_table(run.panel)
    return tables
