"""`python -m phjax`."""

import sys

from phjax.cli.main import main

sys.exit(main())
