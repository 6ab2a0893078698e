"""`python -m centre_agent`: the command, without needing it on the PATH."""

import sys

from centre_agent.cli import main

sys.exit(main())
