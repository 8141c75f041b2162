"""A sasmodels kernel as a model."""

from __future__ import annotations

import difflib
import os
import sys
from collections.abc import Sequence
from typing import Any

from fitmpi_helper import Json, Model, UnusableError


def describe_scattering(name: str, info: Any, version: str) -> Json:
    def describe(parameter: Any) -> Json:
        role = "magnetic" if parameter.type == "magnetic" else "choice" if parameter.choices else "plain"
        if parameter.polydisperse:
            role = "size" if parameter.relative_pd else "angle"
        return {
            "name": parameter.name,
            "units": "" if parameter.units == "None" else parameter.units,
            "default": float(parameter.default),
            "limits": [max(-sys.float_info.max, min(end, sys.float_info.max)) for end in parameter.limits],
            "role": role,
            "meaning": " ".join(parameter.description.split()),
        }

    parameters = info.parameters.call_parameters
    modes: list[str] = next((p.choices[1:] for p in parameters if p.name == "radius_effective_mode"), [])
    return {
        "name": name,
        "title": " ".join((info.title or "").split()),
        "parameters": [describe(parameter) for parameter in parameters],
        "radius_modes": modes,
        "sasmodels": version,
    }


def load_scattering(spec: Json) -> tuple[Model, Json]:
    """With no name it lists the models, and with no grid it describes one."""
    # A GPU would give other digits than the next node's processor.
    os.environ["SAS_OPENCL"] = "none"
    import numpy as np
    import sasmodels
    from sasmodels import core, direct_model

    def intensity(_wanted: int, point: Sequence[float]) -> bytes:
        values = {**dict(zip(spec["inputs"], point)), **spec["fixed"], "background": 0.0}
        found = direct_model.call_kernel(kernel, values, cutoff=spec["cutoff"])
        return bytes(np.asarray(found, dtype=float).tobytes())

    if "name" not in spec:
        return intensity, {"names": core.list_models()}
    try:
        model = core.load_model(spec["name"], dtype="double", platform="dll")
    except ModuleNotFoundError as error:
        prefix, missing = "sasmodels.models.", error.name or ""
        if not missing.startswith(prefix):
            raise
        near = difflib.get_close_matches(missing[len(prefix) :], core.list_models(), 1)
        advice = f"; did you mean `{near[0]}`?" if near else ""
        raise UnusableError(f"it has no model `{missing[len(prefix) :]}`{advice}") from None
    if "grid" not in spec:
        return intensity, describe_scattering(spec["name"], model.info, sasmodels.__version__)
    axes = (spec["grid"]["x"], spec["grid"]["y"])
    kernel = model.make_kernel([np.array(axis, dtype=float) for axis in axes if axis is not None])
    return intensity, {}
