"""Build a cube: the same as `cube build`. Try --help."""

import sys

from cube.cli import main

if __name__ == "__main__":
    sys.exit(main(["build", *sys.argv[1:]]))
