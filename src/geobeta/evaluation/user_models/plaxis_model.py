"""A PLAXIS project, driven through its remote scripting servers.

`plxscripting` comes with PLAXIS and is imported from the user's installation. Its client is a
generic proxy, so the names of properties and results stand in the study file.
"""

import json
import math
import os
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr

from geobeta.core.errors import InputError, RunError, suggest
from geobeta.core.quantities import Quantity
from geobeta.core.runs import Outcome, Run
from geobeta.core.scope import Scope
from geobeta.core.settings import UserPath
from geobeta.evaluation.user_models.bundle import digest_of_files, require
from geobeta.evaluation.user_models.readers import Picked
from geobeta.evaluation.user_models.user_model import Accident, OutputName, UserModel, tail

PASSWORD_VARIABLE = "PLAXIS_PASSWORD"
_NOT_REACHED, _CALCULATED = 0, 1
_COLLAPSE = "soil body seems to collapse"
_READ_BACK_TOLERANCE = 1e-6

Port = Annotated[int, Field(ge=1, le=65535)]


class PlaxisResult(Picked):
    """One number from the results of a phase."""

    result: str
    """The result type below ResultTypes, such as "Soil.Ux" or "Plate.M2D"."""
    phase: str | None = None
    """The phase's identification or name; by default the last phase."""
    location: Literal["node", "stresspoint"] = "node"
    """Where the results are taken."""
    pick: Literal["first", "last", "min", "max", "max-abs"] | None = "max-abs"
    """Which number to take."""


@dataclass
class _Original:
    """A private copy of the project, from which each run's copy is made."""

    fingerprint: str
    scratch: tempfile.TemporaryDirectory[str]
    last_run: list[Path] = field(default_factory=list)


class PlaxisModel(UserModel):
    """A finished project whose materials are set, and all of whose phases are calculated, anew."""

    type: Literal["plaxis"] = "plaxis"
    project: UserPath
    """The project file, which is never changed: each run opens a copy."""
    materials: dict[str, dict[str, Quantity]]
    """For each material's identification, numbers or formulas by the name of the property."""
    outputs: Annotated[dict[OutputName, PlaxisResult], Field(min_length=1)]
    """For each output, the result that it is read from."""
    port: Port = 10000
    """The port of the scripting server of PLAXIS Input, on this machine."""
    output_port: Port = 10001
    """The port of the scripting server of PLAXIS Output."""
    time_limit: Annotated[float, Field(gt=0, le=1e8)] | None = 3600.0
    """Seconds after which a request to PLAXIS is given up, and the run counted as unanswered."""
    _original: _Original | None = PrivateAttr(None)

    @property
    def parallel(self) -> bool:
        """One PLAXIS has one project open."""
        return False

    def output_names(self) -> tuple[str, ...]:
        return tuple(self.outputs)

    def check(self, scope: Scope) -> list[str]:
        require("project", self.project)
        for key, formula in self.formulas():
            if scope.varies_in_space(formula):
                fix = "Read it with at(...) or average(...), for one material to each zone."
                raise InputError(key, "a PLAXIS material cannot hold a random field", fix)
        return super().check(scope)

    def fingerprint(self, reference: Scope) -> str:
        if self._original:
            return self._original.fingerprint
        require("project", self.project)
        settings = self.model_dump(mode="json", include={"type", "materials", "outputs", "version"})
        return json.dumps([settings, [digest_of_files(path) for path in _parts(self.project)]])

    def snapshot(self, folder: Path | None) -> Self:
        require("project", self.project)
        try:
            scratch = tempfile.TemporaryDirectory(prefix="geobeta-", ignore_cleanup_errors=True)
            copy = self.model_copy(update={"project": _copy(self.project, Path(scratch.name))})
        except OSError as error:
            raise RunError(f"The project {self.project} cannot be copied ({error}).") from None
        copy._original = _Original(copy.fingerprint(Scope()), scratch)
        return copy

    def run(self, scope: Scope) -> Run:
        if self._original is None:
            return self.snapshot(None).run(scope)
        values = {
            material: {name: scope.number(given) for name, given in properties.items()}
            for material, properties in self.materials.items()
        }
        server, project = self._connect(self.port, "Input")
        self._open_copy(server, self._original)
        for material, properties in values.items():
            _set(_named(project.Materials, material, "material"), material, properties)
        if failure := self._calculate(project):
            return failure
        project.view(list(project.Phases)[-1])
        _, output = self._connect(self.output_port, "Output")
        try:
            found = {name: _read(project, output, name, at) for name, at in self.outputs.items()}
        finally:
            with suppress(Exception):  # left open, Output keeps every run's copy and its memory
                output.close()
        return Run(Outcome.VALUES, found)

    def _connect(self, port: int, program: str) -> tuple[Any, Any]:
        try:
            easy = import_module("plxscripting.easy")
        except ImportError as error:
            fix = "Install the copy that comes with PLAXIS into the Python that runs geobeta."
            raise Accident(f"plxscripting cannot be imported ({error}). {fix}") from None
        password = os.environ.get(PASSWORD_VARIABLE, "")
        server, root = easy.new_server(
            "localhost", port, password=password, request_timeout=self.time_limit
        )
        if not server.active:
            raise Accident(
                f"PLAXIS {program} does not answer on port {port}. Start its remote scripting "
                f"server, and put its password in the environment variable {PASSWORD_VARIABLE}."
            )
        return server, root

    def _open_copy(self, server: Any, original: _Original) -> None:
        """The last run's copy can be removed only once PLAXIS has let go of it."""
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=original.scratch.name))
        original.last_run.append(folder)
        if server.open(str(_copy(self.project, folder))) is False:
            raise Accident(f"PLAXIS could not open a copy of {self.project.name}.")
        while len(original.last_run) > 1:
            shutil.rmtree(original.last_run.pop(0), ignore_errors=True)

    def _calculate(self, project: Any) -> Run | None:
        """None if every phase was calculated. Only the phases can tell: `calculate` need not."""
        phases = list(project.Phases)
        for phase in phases:
            phase.ShouldCalculate = True
        start, complaint = time.monotonic(), ""
        try:
            project.calculate()
        except OSError as error:  # those of `requests`: the phases may still hold earlier results
            seconds = time.monotonic() - start
            raise Accident(f"PLAXIS gave no reply after {seconds:.0f} s: {error}") from None
        except Exception as error:  # those of plxscripting share no base class
            complaint = str(error)
        failed = [phase for phase in phases if phase.CalculationResult.value != _CALCULATED]
        if not failed and not complaint:
            return None
        if not failed:
            raise Accident(f"PLAXIS refused to calculate: {tail(complaint)}")
        # Phases need not be listed in their order, and one that was not reached keeps an old log.
        first = next((p for p in failed if p.CalculationResult.value != _NOT_REACHED), None)
        if first is None:
            label = failed[0].Identification.value
            raise Accident(tail(f"Phase '{label}' was not calculated.\n{complaint}"))
        log = f"Phase '{first.Identification.value}' failed: {first.LogInfo.value}"
        if _COLLAPSE in log.lower():
            return Run(Outcome.COLLAPSE, message=tail(log))
        raise Accident(tail(f"{log}\n{complaint}"))


def _parts(project: Path) -> list[Path]:
    """The project file and, where there is one, its folder of data, such as `pit.p2dxdat`."""
    data = project.with_name(f"{project.name}dat")
    return [project, data] if data.is_dir() else [project]


def _copy(project: Path, folder: Path) -> Path:
    for part in _parts(project):
        (shutil.copytree if part.is_dir() else shutil.copyfile)(part, folder / part.name)
    return folder / project.name


def _named(things: Any, name: str, kind: str) -> Any:
    """By identification, which for a phase may end in its name in brackets, or else by name."""
    things = list(things)
    labels = [str(thing.Identification.value) for thing in things]
    found = [
        thing
        for thing, label in zip(things, labels, strict=True)
        if name in (label, label.rpartition(" [")[0])
    ] or [thing for thing in things if thing.Name.value == name]
    if len(found) != 1:
        fix = "Rename all but one." if found else suggest(name, labels)
        raise Accident(f"The project has {len(found) or 'no'} {kind}s called '{name}'. {fix}")
    return found[0]


def _set(material: Any, label: str, properties: dict[str, float]) -> None:
    """Set linked values together, and read them back, since a wrong name need raise nothing."""
    material.setproperties(*(part for pair in properties.items() for part in pair))
    for name, wanted in properties.items():
        try:
            held = float(getattr(material, name).value)
        except (AttributeError, TypeError, ValueError):
            raise Accident(f"The material '{label}' has no numeric property '{name}'.") from None
        if not math.isclose(held, wanted, rel_tol=_READ_BACK_TOLERANCE):
            raise Accident(
                f"'{name}' of the material '{label}' was set to {wanted:g} but holds {held:g}. "
                "PLAXIS may derive it from other properties: set those instead."
            )


def _read(project: Any, output: Any, name: str, wanted: PlaxisResult) -> float:
    """Output has phase objects of its own, which share their names with those of Input."""
    phases = list(project.Phases)
    chosen = _named(phases, wanted.phase, "phase") if wanted.phase else phases[-1]
    phase = next((each for each in output.Phases if each.Name.value == chosen.Name.value), None)
    try:
        if phase is None:
            raise Accident(f"it has no phase '{chosen.Name.value}'")
        kind = reduce(getattr, wanted.result.split("."), output.ResultTypes)
        return wanted.reduce([float(v) for v in output.getresults(phase, kind, wanted.location)])
    except (Accident, AttributeError, TypeError, ValueError) as error:
        raise Accident(f"'{name}' cannot be read from PLAXIS Output: {error}.") from None
