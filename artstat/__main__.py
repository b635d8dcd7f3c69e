import sys

from artstat.cli import main

sys.exit(main())
