"""`python -m qjax`, the same as the `qjax` command."""

import sys

from qjax.cli import main

sys.exit(main())
