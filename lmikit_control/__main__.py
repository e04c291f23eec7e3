import sys

from lmikit_control.cli import main

sys.exit(main())
