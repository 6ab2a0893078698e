"""`python -m hil`: the command, without needing it on the PATH."""

import sys

from hil.cli import main

sys.exit(main())
