"""`python -m runless`."""

import sys

from runless._command import main

if __name__ == "__main__":
    sys.exit(main())
