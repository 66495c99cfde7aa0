"""Files that several commands are given."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from aircomp.errors import InputError
from aircomp.support.storage import refuse_existing

if TYPE_CHECKING:
    import numpy as np


def load_array(path: str) -> "np.memmap":
    import numpy as np

    try:
        # Mapped, so that a header cannot ask for more memory than the file holds.
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except Exception:  # a damaged header surfaces as many kinds of parsing error
        raise InputError(
            f"{path} is not a whole .npy file of numbers; save one array with numpy.save"
        ) from None


def read_array(path: str) -> "np.ndarray":
    """A copy, of a file that may be rewritten at any time. Reading a map of it could crash."""
    import numpy as np

    mapped = load_array(path)
    try:
        values = np.fromfile(path, mapped.dtype, mapped.size, offset=mapped.offset)
        return values.reshape(mapped.shape, order="F" if np.isfortran(mapped) else "C")
    except (OSError, ValueError):
        raise InputError(
            f"{path} changed while it was read; write it under another name, and then rename it"
        ) from None


def free_recording_stem(out: str) -> str:
    from aircomp.recordings.source import DATA, META

    stem = out.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
    if os.path.basename(stem) in ("", ".", ".."):
        raise InputError(f"--out names files, not a folder; use {os.path.join(stem, 'capture')}")
    for suffix in (DATA, META):
        refuse_existing(Path(stem + suffix))
    return stem
