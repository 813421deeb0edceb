"""``gpuvarsel fit``."""

from argparse import Namespace

from gpuvarsel.cli import process, terminal
from gpuvarsel.cli.folder import Folder, optional_files
from gpuvarsel.cli.reading import read_input
from gpuvarsel.data.scheduler import connected


def run(arguments: Namespace) -> None:
    """Read a file, cluster it, and print or save the results."""
    folder = Folder.checked(arguments.out, optional_files(arguments))
    with connected(arguments.scheduler):
        with terminal.working("Reading"):
            dataset = read_input(arguments)
        # Importing torch takes seconds, which a mistake in the file or the flags should not cost.
        with process.loading():
            from gpuvarsel.cli.analysis import analyse, deliver

        deliver(analyse(dataset, arguments), folder, as_json=arguments.json)
