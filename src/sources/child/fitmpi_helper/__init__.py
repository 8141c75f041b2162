"""What the helper's modules share."""

from __future__ import annotations

import importlib.util
import os
import random
import sys
from collections.abc import Callable, Sequence
from typing import Any

Json = dict[str, Any]
# From what is wanted and a point to the bytes of the answer.
Model = Callable[[int, Sequence[float]], bytes]


class UnusableError(Exception):
    """The model cannot be fitted at any point."""


def seed_alike(seed: int) -> None:
    """Gives every worker the same numbers, for scripts that simulate their data unseeded."""
    random.seed(seed)
    if importlib.util.find_spec("numpy") is not None:
        import numpy as np

        np.random.seed(seed % 2**32)


def files_beside(script: str) -> list[str]:
    """The modules imported from the script's folder, which are part of the model."""
    folder = os.path.dirname(script) + os.sep
    names = (getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values()))
    paths = {os.path.abspath(name) for name in names if isinstance(name, str)}
    libraries = ("site-packages", "dist-packages", os.path.dirname(os.__file__) + os.sep)
    own = (path for path in paths if path.startswith(folder) and os.path.isfile(path))
    return sorted(path for path in own if not any(library in path for library in libraries))
