"""``gpuvarsel fit``."""

from argparse import Namespace

from gpuvarsel.cli import process, terminal
from gpuvarsel.cli.folder import Folder, optional_files
from gpuvarsel.cli.outcomes import read_with_outcomes


def run(arguments: Namespace) -> None:
    folder = Folder.checked(arguments.out, optional_files(arguments))
    with terminal.working("Reading"):
        dataset, outcomes = read_with_outcomes(arguments)
    # Importing torch takes seconds, which a mistake in the file or the flags should not cost.
    with process.loading():
        from gpuvarsel.cli.analysis import analyse, deliver

    deliver(analyse(dataset, arguments, outcomes), folder, as_json=arguments.json)
