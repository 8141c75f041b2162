"""Runs the Vensim model through PySD."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pysd

# PySD writes its translation beside the model, so each worker translates a copy of its own.
with tempfile.TemporaryDirectory() as folder:
    MODEL = pysd.read_vensim(shutil.copy(Path(__file__).with_name("adoption.mdl"), folder))


def sales(
    month: np.ndarray, advertising_effect: float, word_of_mouth: float, market_size: float
) -> np.ndarray:
    constants = {
        "Advertising Effect": advertising_effect,
        "Word of Mouth": word_of_mouth,
        "Market Size": market_size,
    }
    result = MODEL.run(params=constants, return_columns=["Adoption Rate"], return_timestamps=month)
    return result["Adoption Rate"].to_numpy()
