"""The command that repeats a run, with the defaults that shaped it spelt out."""

import os
import shlex
import subprocess
from argparse import Namespace
from collections.abc import Iterator

from gpuvarsel.cli.parser import NAMING
from gpuvarsel.cli.values import spell_counts
from gpuvarsel.results.result import Result

#: The flags for reading and for columns whose values are repeated as they were given.
_PLAIN_FLAGS = (
    *("sep", "decimal", "encoding", "sheet", "truth", "labels", "batch", "weights"),
    *("header-line", "pivot", "layer", "samples", "skip-lines", "columns", "include", "na"),
    *("exclude", "adjust", "outcome", "predictor"),
)


def command_line(
    arguments: Namespace, result: Result, checks: tuple[int | None, int | None] | None
) -> str:
    """Return the command that repeats a fit.

    ``checks`` holds any numbers of permutations and resamples, if the checks were run.
    """
    words = ["gpuvarsel", arguments.command]
    if arguments.command != "demo":
        file = arguments.file
        words += [os.path.join(".", file) if file.startswith("-") else file, *_reading(arguments)]
    if result.auto is None:
        words += _flag("clusters", spell_counts(result.models["n_components"]))
        for name in NAMING:
            words += _flag(name, result.settings[name])
        words += _flag("support", result.settings["support"])
    elif arguments.clusters is not None:
        words += _flag("clusters", spell_counts(list(arguments.clusters)))
    if arguments.command == "auto":
        words += [
            *_flag("prepare", result.settings["prepare"]),
            *_flag("views", result.settings["n_views"]),
        ]
        words += [word for block in arguments.block for word in _flag("block", "=".join(block))]
    words += _flag("weighting", result.settings.get("weighting"))
    words += [*_flag("starts", result.settings["n_init"]), *_flag("seed", result.seed)]
    words += _flag("memory", arguments.memory)
    words += ["--indices"] * arguments.indices + _flag("bootstrap", arguments.bootstrap)
    words += ["--panel"] * arguments.panel
    if checks is not None:
        words += ["--check", *_flag("permutations", checks[0]), *_flag("resamples", checks[1])]
    return _joined(words)


def transfer_line(arguments: Namespace) -> str:
    """Return the command that repeats a transfer."""
    return _joined(["gpuvarsel", "transfer", arguments.model, arguments.file, *_reading(arguments)])


def _joined(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _reading(arguments: Namespace) -> Iterator[str]:
    if arguments.transpose:
        yield "--transpose"
    if arguments.header is not None:
        yield "--header" if arguments.header else "--no-header"
    yield from ["--no-id"] if arguments.id is False else _flag("id", arguments.id)
    for name in _PLAIN_FLAGS:
        given = getattr(arguments, name.replace("-", "_"))
        for value in given if isinstance(given, list) else [given]:
            yield from _flag(name, value)
    yield from _flag("survival", arguments.survival and ",".join(arguments.survival))
    for column, kind in arguments.kind:
        yield from _flag("kind", kind if column is None else f"{column}={kind}")


def _flag(name: str, value: object) -> list[str]:
    if value is None:
        return []
    return [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]
