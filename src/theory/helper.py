"""Serves a Python function, a Bumps script or a sasmodels kernel. server.rs describes the messages."""

from __future__ import annotations

import difflib
import importlib.util
import inspect
import io
import json
import math
import os
import random
import signal
import struct
import sys
import traceback
from array import array
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

VALUES, FAILED, FATAL = 0, 1, 2
HEAD = struct.Struct("=QQ")
LENGTH = struct.Struct("=Q")
NUMBER = struct.Struct("=d")

Json = dict[str, Any]
# From the question and a point to the bytes of the answer.
Model = Callable[[int, Sequence[float]], bytes]


class UnusableError(Exception):
    """The model cannot be fitted at any point."""


def explain(error: BaseException) -> str:
    """The traceback, without the frames of this helper and of the import system."""
    if isinstance(error, UnusableError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith("<")]
    heading = ["Traceback (most recent call last):\n"] if theirs else []
    ending = traceback.format_exception_only(type(error), error)
    return "".join(heading + traceback.format_list(theirs) + ending)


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


def import_function(file: str, name: str) -> Callable[..., Any]:
    stem = os.path.splitext(os.path.basename(file))[0]
    spec = importlib.util.spec_from_file_location(stem, file)
    if spec is None or spec.loader is None:
        raise UnusableError(f"{file} is not a Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(stem, module)
    spec.loader.exec_module(module)
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        found = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise UnusableError(f"{file} has no function `{name}`; it has: {', '.join(found) or 'none'}")
    return function


def packer(name: str, outputs: int) -> Callable[[Any], bytes]:
    """Turns what the function returns into the bytes of `outputs` numbers."""

    def pack(result: Any) -> bytes:
        if outputs == 1 and isinstance(result, (float, int)):
            return NUMBER.pack(result)
        if result is None:
            raise TypeError(f"`{name}` returned None")
        values = np.asarray(result)
        if values.dtype != float:
            if values.dtype.kind == "c":
                raise TypeError(f"`{name}` returned complex numbers")
            values = values.astype(float)
        if values.size != outputs:
            wanted = "one log-likelihood" if outputs == 1 else f"{outputs}, one for each row of the data"
            raise UnusableError(f"`{name}` returned the wrong length: {values.size} numbers, not {wanted}")
        return bytes(values.tobytes())

    # A function of numbers alone does without NumPy.
    if outputs > 1 or importlib.util.find_spec("numpy") is not None:
        import numpy as np
    return pack


def load_function(setup: Json) -> tuple[Model, Json]:
    spec = setup["python"]
    function = import_function(spec["file"], spec["function"])
    signature = inspect.signature(function).parameters.values()
    named = [p for p in signature if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    positional = [p.name for p in named if p.kind == p.POSITIONAL_ONLY]
    description = {
        "arguments": [(p.name, p.default is not p.empty) for p in named],
        "takes_keywords": any(p.kind == p.VAR_KEYWORD for p in signature),
        "files": files_beside(spec["file"]),
    }

    keywords: Json = {}
    numbers: list[tuple[str, int]] = []
    converted: list[tuple[str, int | slice, Callable[[Any], Any]]] = []
    place = 0
    for name, argument in spec["arguments"]:
        if "number" in argument:
            if argument["number"]["integer"]:
                converted.append((name, place, int))
            else:
                numbers.append((name, place))
            place += 1
            continue
        import numpy as np

        if "vector" in argument:
            size = argument["vector"]["size"]
            converted.append((name, slice(place, place + size), np.array))
            place += size
        else:
            # A function that changed a column in place would change the data of every later call.
            keywords[name] = np.array(argument["column"]["values"], dtype=float)
            keywords[name].flags.writeable = False
    pack = packer(spec["function"], setup.get("outputs", 1))

    def model(_question: int, point: Sequence[float]) -> bytes:
        for name, index in numbers:
            keywords[name] = point[index]
        for name, where, convert in converted:
            keywords[name] = convert(point[where])
        if positional:
            rest = dict(keywords)
            return pack(function(*[rest.pop(name) for name in positional if name in rest], **rest))
        return pack(function(**keywords))

    def model_in_order(_question: int, point: Sequence[float]) -> bytes:
        return pack(function(*point))

    # A call without keywords takes half the time, which matters for a trivial function.
    leading = [p.name for p in named if p.kind != p.KEYWORD_ONLY][: len(spec["arguments"])]
    is_in_order = len(numbers) == len(spec["arguments"]) and [name for name, _ in numbers] == leading
    return model_in_order if is_in_order and not hasattr(function, "__wrapped__") else model, description


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class BumpsProblem:
    """Answers with the log-likelihood and the log prior; then, if asked, residuals and theories."""

    def __init__(self, spec: Json) -> None:
        os.environ.setdefault("MPLBACKEND", "Agg")
        from bumps import bounds, fitproblem

        self.file: str = spec["file"]
        self.problem: Any = fitproblem.load_problem(self.file, args=spec["arguments"])
        if not hasattr(self.problem, "model_nllf"):
            raise UnusableError(f"{self.file} must set `problem` to a Bumps FitProblem")
        self.start = self.problem.getp()
        self.plain = (bounds.Unbounded, bounds.Bounded, bounds.BoundedAbove, bounds.BoundedBelow)
        self.densities = [p for p in self.problem._priors if not isinstance(p.prior, self.plain)]
        if simulation := spec["simulation"]:
            seed_alike(simulation["seed"])
            self.problem.setp(simulation["point"])
            self.problem.simulate_data(noise=simulation["percent"])
            self.problem.setp(self.start)

    def residuals(self) -> Any:
        import numpy as np

        priors = [parameter.residual() for parameter in self.densities]
        return np.concatenate([np.ravel(self.problem.residuals()), priors])

    def theories(self) -> list[Any]:
        import numpy as np

        theories = []
        for model in self.problem.models:
            points = model.numpoints()
            try:
                theory = model.reflectivity()[1] if hasattr(model, "reflectivity") else model.theory()
                theories.append(np.asarray(theory, dtype=float).reshape(points))
            except Exception:  # Bumps does not ask a model to show its theory.
                theories.append(np.full(points, np.nan))
        return theories

    def __call__(self, question: int, point: Sequence[float]) -> bytes:
        import numpy as np

        # The parts are called one by one, since nllf() hides exceptions and mixes in penalties.
        self.problem.setp(np.array(point))
        prior, outside = self.problem.parameter_nllf()
        if outside or self.problem.constraints_nllf()[1]:
            return np.array([0.0, -np.inf]).tobytes()
        parts = [[-float(self.problem.model_nllf()), -float(prior)]]
        if question:
            parts += [self.residuals(), *self.theories()]
        return bytes(np.concatenate(parts).astype(float).tobytes())

    def describe_parameter(self, label: str, start: float, parameter: Any) -> Json:
        prior = parameter.prior
        has_density = not isinstance(prior, self.plain)
        spread = [finite_or_none(prior.put01(share)) for share in (0.16, 0.84)] if has_density else [None]
        return {
            "label": label,
            "start": float(start),
            "low": finite_or_none(prior.limits[0]),
            "high": finite_or_none(prior.limits[1]),
            "has_density": has_density,
            "spread": None if None in spread else spread,
        }

    def describe_curve(self, model: Any) -> tuple[int, list[tuple[str, list[float | None]]]]:
        import numpy as np

        points, columns = int(model.numpoints()), []
        holders = [model, getattr(model, "probe", None), getattr(model, "_data", None)]
        for name, aliases in (("x", ("x", "Q")), ("y", ("y", "Iq", "R")), ("dy", ("dy", "dIq", "dR"))):
            found = (getattr(holder, alias, None) for holder in holders for alias in aliases)
            values = next((v for v in found if isinstance(v, np.ndarray) and v.shape == (points,)), None)
            if values is not None and values.dtype.kind in "fiu":
                columns.append((name, [finite_or_none(value) for value in values]))
        return points, columns

    def describe(self) -> Json:
        problem = self.problem
        parameters = zip(problem.labels(), self.start, problem._parameters)
        description: Json = {
            "parameters": [self.describe_parameter(*parameter) for parameter in parameters],
            "residuals": None,
            "is_least_squares": False,
            "dof": float(problem.dof),
            "curves": [],
            "files": files_beside(self.file),
        }
        try:
            residuals = self.residuals()
            cost = float(problem.model_nllf() + problem.parameter_nllf()[0])
            curves = [self.describe_curve(model) for model in problem.models]
        except Exception:  # Residuals are optional, and a real fault shows at the starting point.
            return description
        points = sum(points for points, _ in curves)
        if len(residuals) == points + len(self.densities):
            description["residuals"] = (points, len(self.densities))
            description["is_least_squares"] = math.isclose(residuals @ residuals / 2, cost, rel_tol=1e-11)
            description["curves"] = curves
        return description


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

    def intensity(_question: int, point: Sequence[float]) -> bytes:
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


def load(setup: Json) -> tuple[Model, Json]:
    if "sas" in setup:
        return load_scattering(setup["sas"])
    file = setup["python" if "python" in setup else "bumps"]["file"]
    sys.path[0] = os.path.dirname(file)
    sys.argv = [file]
    seed_alike(1)
    if "python" in setup:
        return load_function(setup)
    problem = BumpsProblem(setup["bumps"])
    return problem, problem.describe() if setup.get("describe") else {}


def answer(model: Model, request: bytes) -> bytes:
    question, count = HEAD.unpack_from(request)
    numbers = array("d", request[HEAD.size :]).tolist()
    parts = []
    for point in zip(*[iter(numbers)] * (len(numbers) // count)) if numbers else [()] * count:
        try:
            tag, body = VALUES, model(question, point)
        except (Exception, SystemExit) as error:
            tag = FATAL if isinstance(error, UnusableError) else FAILED
            body = explain(error).encode(errors="replace")
        parts += [HEAD.pack(tag, len(body)), body]
    return b"".join(parts)


def receive(channel: BinaryIO) -> bytes:
    head = channel.read(LENGTH.size)
    return channel.read(LENGTH.unpack(head)[0]) if len(head) == LENGTH.size else b""


def send(channel: BinaryIO, message: bytes) -> None:
    channel.write(LENGTH.pack(len(message)) + message)
    channel.flush()


class Remarks(io.FileIO):
    """What the model prints. That nobody reads it any more is no failure of the model."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def main() -> None:
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(Remarks(file, "w", closefd=False), errors="backslashreplace", write_through=True)
        for file in (1, 2)
    )
    # fitmpi decides when to stop; a signal to the whole job must not look like a failed call.
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
    with open(os.dup(0), "rb") as requests, open(os.dup(0), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        try:
            model, description = load(json.loads(receive(requests)))
        except (Exception, SystemExit) as error:
            send(replies, json.dumps({"error": explain(error)}).encode())
            return
        send(replies, json.dumps(description).encode())
        while request := receive(requests):
            send(replies, answer(model, request))


if __name__ == "__main__":
    main()
