"""Describe the public interface of the installed version, as plain values.

``python -m tests.released.interface > tests/released/interface-VERSION.json`` records a release.
"""

import contextlib
import csv
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

import gpuvarsel
from gpuvarsel import plots
from gpuvarsel.cli import main
from gpuvarsel.cli.parser import build

CONFIGS = Path(__file__).parents[2] / "configs"
FIT = "--truth group --kind n=count --clusters 1-3 --permutations 1 --resamples 1 --starts 6"
AUTO = "--truth group --permutations 1 --resamples 1 --starts 6"


def table():
    random, group = np.random.default_rng(0), np.arange(40) % 2
    columns = {
        "group": np.array(["a", "b"])[group],
        "x": random.normal(8 * group),
        "y": random.normal(6 * group),
        "n": random.poisson(30, 40),
        "colour": np.array(["red", "blue"])[group],
    }
    return pd.DataFrame(columns).rename_axis("id")


def signature(function):
    """Each argument's default, and its position unless it goes by name alone."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        required = each.default is each.empty and each.kind is not each.VAR_KEYWORD
        found[each.name] = {
            "place": place if each.kind is each.POSITIONAL_OR_KEYWORD else None,
            "default": "(required)" if required else repr(each.default),
        }
    return found


def attributes(value):
    """The type of each public attribute, with a table's columns and a method's arguments."""
    found = {}
    for name in dir(value):
        if not name.startswith("_") and hasattr(value, name):
            item = getattr(value, name)
            found[name] = {"type": type(item).__name__}
            if isinstance(item, pd.DataFrame):
                found[name]["columns"] = list(item.columns)
            elif inspect.ismethod(item) and item.__module__.startswith("gpuvarsel"):
                found[name]["arguments"] = signature(item)
    return found


def python():
    public = {name: getattr(gpuvarsel, name) for name in gpuvarsel.__all__}
    public |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    found = {}
    for name, item in public.items():
        if inspect.isclass(item) and issubclass(item, Exception):
            found[name] = {"bases": {base.__name__: True for base in item.__mro__}}
        else:
            found[name] = {"arguments": signature(item)}
    X = table().drop(columns="group")
    model = gpuvarsel.VarSelMixture(2, n_init=6, random_state=0).fit(X)
    full = gpuvarsel.VarSelMixture(2, covariance="full", n_init=6, random_state=0)
    auto = gpuvarsel.AutoMixture(n_init=6, random_state=0).fit(X)
    return found | {
        "fitted": attributes(model),
        "fitted AutoMixture": attributes(auto),
        "view": {k: each for k, each in attributes(auto.views_[0]).items() if k.endswith("_")},
        "fitted with full covariances": attributes(full.fit(X[["x", "y"]])),
        "result of significance": attributes(gpuvarsel.significance(model, X, 1)),
        "result of stability": attributes(gpuvarsel.stability(model, X, 1)),
    }


def flags():
    return {
        command: {
            name: {
                "default": repr(action.default),
                "takes": repr(action.nargs),
                "choices": dict.fromkeys(action.choices or (), True),
            }
            for action in parser._actions
            for name in action.option_strings or [action.dest]
        }
        for command, parser in build()[1].items()
    }


def printed(line):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        assert main(line.split()) == 0
    return out.getvalue()


def keys(value):
    """The keys of nested JSON, down to the types of its values."""
    if isinstance(value, dict):
        return {key: keys(item) for key, item in value.items()}
    if isinstance(value, list):
        return {"list of": keys(value[0])} if value else {}
    return type(value).__name__


def header(text):
    return next(csv.reader(io.StringIO(text)))


def outputs():
    return outputs_of(f"fit table.csv {FIT}") | {"auto": outputs_of(f"auto table.csv {AUTO}")}


def outputs_of(command):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table().to_csv("table.csv")
        found = {"--json": keys(json.loads(printed(f"{command} --json --out out")))}
        for path in sorted(Path("out").iterdir()):
            found[path.name] = True
            if path.suffix == ".csv":
                found[path.name] = header(path.read_text())
            elif path.suffix == ".json":
                found[path.name] = keys(json.loads(path.read_text()))
        return found | {c: header(printed(f"{c} out table.csv")) for c in ("predict", "impute")}


def configs():
    """Every config file's keys and values. Its list of other files counts as a set."""
    found = {}
    for path in sorted(CONFIGS.rglob("*.yaml")):
        values = OmegaConf.to_container(OmegaConf.load(path))
        values["defaults"] = {json.dumps(each): True for each in values.get("defaults", [])}
        found[path.relative_to(CONFIGS).as_posix()] = values
    return found


PARTS = {"python": python, "flags": flags, "outputs": outputs, "configs": configs}

if __name__ == "__main__":
    print(json.dumps({name: part() for name, part in PARTS.items()}, indent=1))
