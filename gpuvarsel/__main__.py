"""``python -m gpuvarsel``."""

import sys

from gpuvarsel.cli import main

if __name__ == "__main__":
    sys.exit(main())
