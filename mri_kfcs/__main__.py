import sys

from mri_kfcs.cli import main

if __name__ == "__main__":
    sys.exit(main())
