"""Run the examples of the docs.

A page's examples run in order, in one temporary folder and one namespace: every ``python`` block,
and every line of an ``sh`` block that starts with ``gpuvarsel``. Such a line may have a comment, a
continuation and a closing ``> FILE``. ``<!-- not run -->`` on the line above a block skips it.
In the tutorial, the lines of a ``text`` block must be in what the last command printed.
The folder starts with ``table.csv`` and ``new.csv``, which stand for the reader's own files.
The ``r`` blocks of the page for R run as one script, where R can call this Python.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuvarsel
from gpuvarsel import plots
from gpuvarsel.cli import main
from gpuvarsel.cli.parser import build

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("gpuvarsel "):
            words, target = shlex.split(line, comments=True)[1:], "printed.txt"
            if words[-2:-1] == [">"]:
                *words, _, target = words
            with open(target, "w", encoding="utf-8") as file, redirect_stdout(file):
                assert main(words) == 0, line


def write_stand_ins():
    random, groups = np.random.default_rng(0), np.arange(70) % 2
    table = pd.DataFrame(random.normal(size=(70, 6))).add_prefix("x")
    table[["x0", "x1"]] += 6 * groups[:, None]
    table = table.assign(group=np.array(["a", "b"])[groups]).rename_axis("id")
    table[:60].to_csv("table.csv")
    table[60:].assign(x1=np.nan).to_csv("new.csv")


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/python.md",
        "docs/plots.md",
        "docs/after.md",
        "docs/cohorts.md",
        "docs/uncertainty.md",
        "docs/own-groups.md",
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stand_ins()
    namespace = {"__name__": "__main__"}
    for is_skipped, language, block in BLOCK.findall(read(page)):
        if language == "python" and not is_skipped:
            exec(compile(block, page, "exec"), namespace)
        elif language == "sh" and not is_skipped:
            run_commands(block)
        elif language == "text" and not is_skipped and page == "docs/tutorial.md":
            printed = Path("printed.txt").read_text(encoding="utf-8")
            assert all(line in printed for line in block.splitlines() if line != "...")


R_CHECKS = """
stopifnot(
  mean(cluster == as.integer(ill)) > 0.98,
  colnames(probabilities)[max.col(probabilities)] == cluster,
  identical(selected, c("crp", "visits", "pain", "fever")),
  model$variables_[c("pain", "fever"), "kind"] == c("ordinal", "categorical"),
  unique(unlist(subset(model$parameters_$categorical, variable == "pain")$level)) == grades,
  c("severe", "TRUE") %in% subset(read.csv("markers.csv"), cluster == 1)$level,
  model$impute(patients)$fever[is.na(patients$fever)] == (cluster == 1)[is.na(patients$fever)],
  named$n_components_ == 2,
  named$variables_["visits", "kind"] == "count",
  abs(named$means_[, 3] - tapply(patients$visits, ill, mean, na.rm = TRUE)) < 0.1,
  cells$labels_ == ill,
  setequal(genes$variable[genes$cluster == 1 & genes$direction == "higher"], paste0("gene", 1:20))
)
"""


def test_the_page_for_r_runs(tmp_path):
    def run(script):
        (tmp_path / "page.R").write_text(script, encoding="utf-8")
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "RETICULATE_PYTHON": sys.executable}
        command = ["Rscript", "page.R"]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed")
    probe = 'library(Matrix); stopifnot(is.numeric(reticulate::import("numpy")$ones(2L)))'
    if run(probe).returncode:
        pytest.skip("R lacks Matrix, or a reticulate that can use this Python and its NumPy")
    blocks = BLOCK.findall(read("docs/r.md"))
    code = "".join(block for skipped, language, block in blocks if language == "r" and not skipped)
    python = Path(sys.executable).as_posix()
    done = run(code.replace("~/gpuvarsel/.venv/bin/python", python) + R_CHECKS)
    assert done.returncode == 0, done.stderr
    assert "Found 2 clusters among 300 rows" in done.stdout


def test_the_references_are_complete():
    flags = {flag for parser in build()[1].values() for flag in parser.flags()} - {"-h"}
    assert flags <= set(re.findall(r"--[a-z-]+", read("docs/cli.md")))
    assert all(f"`{name}(" in read("docs/plots.md") for name in plots.__all__)
    listed = re.findall(r"^   (\w+)$", read("docs/api.md"), re.MULTILINE)
    assert sorted(listed) == sorted([*gpuvarsel.__all__, *plots.__all__])
