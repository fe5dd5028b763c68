"""`python train.py system=diamond reg=wiener` is `qmaxcal train system=diamond reg=wiener`."""

import sys

from qmaxcal.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
