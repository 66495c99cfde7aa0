"""Run as a script with a MATLAB file and a limit: writes its numeric variables out as .npz.

Some damaged files crash SciPy's reader, so it gets a process of its own.
"""

import math
import re
import sys

import numpy as np

TOO_LARGE = 3  # an exit status


def main(path: str, most_values: int) -> int:
    from scipy.io import loadmat, whosmat

    with open(path, "rb") as file:
        listed = whosmat(file)
        shapes = {
            n: shape for n, shape, kind in listed if re.fullmatch(r"double|single|u?int\d+", kind)
        }
        if sum(map(math.prod, shapes.values())) > most_values:
            return TOO_LARGE
        loaded = loadmat(file, variable_names=list(shapes))
    # The prefix keeps a variable from being taken for an argument.
    np.savez(sys.stdout.buffer, **{f"_{name}": loaded[name] for name in shapes})
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], int(sys.argv[2])))
