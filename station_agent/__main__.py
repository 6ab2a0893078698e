"""`python -m station_agent`: the command, without needing it on the PATH."""

import sys

from station_agent.cli import main

sys.exit(main())
