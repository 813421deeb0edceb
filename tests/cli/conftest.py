import io
import json
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from gpuvarsel.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def csv(self, **options):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), **options)


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process."""

    def cli(line):
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err):
            status = main(shlex.split(line))
        return Outcome(status, out.getvalue(), err.getvalue())

    return cli


@pytest.fixture(scope="session")
def birds():
    """Two species, which differ in mass, wing and colour, and not in tail or eggs."""
    random, is_large = np.random.default_rng(0), np.arange(40) < 24
    columns = {
        "species": np.where(is_large, "gull", "tern"),
        "mass": random.normal(20 + 8 * is_large).round(2),
        "wing": random.normal(10 + 6 * is_large).round(2),
        "tail": random.normal(5, size=40).round(2),
        "eggs": random.poisson(30, 40),
        "colour": np.where(is_large, "grey", "white"),
    }
    return pd.DataFrame(columns, pd.Index([f"B{row:02}" for row in range(40)], name="sample"))


@pytest.fixture(autouse=True)
def _beside_birds(tmp_path, birds):
    """Each test runs in a folder of its own, which holds birds.csv."""
    birds.to_csv(tmp_path / "birds.csv")
    with chdir(tmp_path):
        yield


@pytest.fixture(scope="session")
def results(cli, birds, tmp_path_factory):
    """The --out folder of a fit. Tests must not change it."""
    folder = tmp_path_factory.mktemp("fit")
    birds.to_csv(folder / "birds.csv")
    with chdir(folder):
        outcome = cli("fit birds.csv --truth species --kind eggs=count --clusters 1-3 --out out")
    assert outcome.status == 0, outcome.err
    return folder / "out"
