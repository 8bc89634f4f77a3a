"""`python -m lpnet`."""

import sys

from lpnet.cli import main

if __name__ == "__main__":
    sys.exit(main())
