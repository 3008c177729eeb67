"""`python -m seqproj` is the `seqproj` command."""

import sys

from seqproj.scripts import main

if __name__ == "__main__":
    sys.exit(main())
