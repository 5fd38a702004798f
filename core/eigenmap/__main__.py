import sys

from eigenmap.cli import main

sys.exit(main())
