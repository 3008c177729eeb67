"""Run the demo from a checkout. This is the same program as `seqproj demo`."""

import sys

from seqproj.scripts import main

if __name__ == "__main__":
    sys.exit(main(["demo", *sys.argv[1:]]))
