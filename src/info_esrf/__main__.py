import sys

from info_esrf.cli import main

if __name__ == "__main__":
    sys.exit(main())
