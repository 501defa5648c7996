"""`python -m cube`: the same as the `cube` command."""

import sys

from cube.cli import main

if __name__ == "__main__":
    sys.exit(main())
