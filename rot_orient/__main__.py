import sys

from rot_orient.cli.main import main

sys.exit(main())
