import sys

from trustee.cli import main

sys.exit(main())
