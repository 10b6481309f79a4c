import sys

from slplink.scenario.cli import main

if __name__ == "__main__":
    sys.exit(main())
