"""Mistakes end in one message, with a status that says whose they were."""

from pathlib import Path

import pytest
import torch


@pytest.mark.parametrize(
    ("line", "status", "expected"),
    [
        ("", 2, "name a command"),
        ("fit", 2, "FILE"),
        ("fit birds.csv --cluster 3", 2, "Did you mean --clusters?"),
        ("fit birds.csv --exclude mass wing", 2, "repeat a flag"),
        ("fit birds.csv --clusters 6-1", 2, "rising range"),
        ("fit birds.csv --starts 0", 2, "1 or more"),
        ("fit birds.csv --memory lots", 2, "500M"),
        ("fit birds.csv --kind mass=real", 2, "continuous, count, categorical"),
        ("fit birds.csv --prior flat", 2, "adaptive"),
        ("fit absent.csv", 1, "absent.csv"),
        ("fit birds.csv --truth Species", 1, "Did you mean 'species'?"),
        ("fit birds.csv --exclude mass,wing", 1, "Repeat --exclude"),
        ("fit birds.csv --kind bill=count", 1, "--kind names 'bill'"),
        ("fit birds.csv --kind mass=count", 1, "'mass'"),
        ("fit birds.csv --clusters 50", 1, "Too few rows"),
        ("fit birds.csv --device abacus", 1, "'abacus'"),
        ("fit birds.csv --covariance full", 1, "--covariance diag"),
        ("predict absent birds.csv", 1, "no file absent"),
        ("predict birds.csv birds.csv", 1, "not a saved gpuvarsel model"),
    ],
)
def test_cause_and_remedy(cli, line, status, expected):
    outcome = cli(line)
    assert outcome.status == status
    assert outcome.err.startswith("Error: ")
    assert outcome.err.count("\n") == 1
    assert expected in outcome.err


@pytest.mark.parametrize("value", ["heavy", "inf"])
def test_a_bad_cell_is_located(cli, birds, value):
    birds.assign(mass=birds["mass"].mask(birds.index == "B07", value)).to_csv("birds.csv")
    outcome = cli("fit birds.csv --json --out out")
    assert (outcome.status, outcome.out) == (1, "")
    assert all(part in outcome.err for part in (value, "'B07'", "'mass'"))
    assert not Path("out").exists()


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a CUDA device")
def test_cuda_where_there_is_none(cli):
    outcome = cli("fit birds.csv --device cuda")
    assert outcome.status == 1
    assert "no CUDA device" in outcome.err
