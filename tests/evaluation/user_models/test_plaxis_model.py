"""The adapter against a fake with the known traps of plxscripting. No socket is opened."""

import sys
from pathlib import Path
from types import SimpleNamespace as Thing

import numpy as np
import pytest

from geobeta.core.errors import RunError
from geobeta.evaluation.user_models.plaxis_model import PlaxisModel


def held(value):
    return Thing(value=value)


class Material:
    def __init__(self):
        self.Identification, self.Name = held("Clay"), held("SoilMat_1")
        self.E50Ref, self.EURRef, self.GRef = held(1.0), held(3.0), held(0.4)

    def setproperties(self, *words):
        """Unknown and derived names are ignored without a word."""
        for name, value in zip(words[::2], words[1::2], strict=True):
            if name in ("E50Ref", "EURRef"):
                getattr(self, name).value = value


class Plaxis:
    """Input on port 10000 and Output on 10001. A project opens with its old results."""

    def __init__(self):
        self.active, self.opened, self.viewed = True, [], None

    def new_server(self, address, port, password, request_timeout):
        assert (address, password, request_timeout) == ("localhost", "secret", 3600)
        if port == 10000:
            return self, self
        phases = [Thing(Name=phase.Name, number=n) for n, phase in enumerate(self.Phases)]
        types = Thing(Soil=Thing(Ux="Ux"))
        calls = {"getresults": self.getresults, "close": self.close}
        return self, Thing(Phases=phases, ResultTypes=types, **calls)

    def open(self, path):
        self.opened.append(Path(path))
        assert (Path(f"{path}dat") / "mesh").exists()
        self.load = float(Path(path).read_text())
        Path(path).write_text("overwritten by PLAXIS")
        self.Materials, self.results = [Material()], [0.0, 0.0, 0.0]
        self.Phases = [
            Thing(
                Name=held(name),
                Identification=held(f"{label} [{name}]"),
                CalculationResult=held(1),
                LogInfo=held("OK"),
                ShouldCalculate=False,
            )
            for label, name in [("Initial", "InitialPhase"), ("Dig", "Phase_1"), ("End", "Phase_2")]
        ]

    def calculate(self):
        stiffness = self.Materials[0].E50Ref.value
        if stiffness == 3:
            raise TimeoutError("read timed out")
        for number, phase in enumerate(self.Phases):
            if number and stiffness < 3:
                log = "Soil body seems to collapse" if stiffness == 1 else "Not enough load steps"
                phase.CalculationResult, phase.LogInfo = held(2), held(log)
            elif phase.ShouldCalculate:
                self.results[number] = number * self.load / stiffness
        if stiffness == 1:
            raise Exception("Calculation failed")

    def view(self, phase):
        self.viewed = list(self.results)

    def close(self):
        self.viewed = None

    def getresults(self, phase, kind, location):
        return [0.0, -self.viewed[phase.number]]


@pytest.fixture
def plaxis(monkeypatch):
    fake = Plaxis()
    monkeypatch.setitem(sys.modules, "plxscripting.easy", fake)
    monkeypatch.setenv("PLAXIS_PASSWORD", "secret")
    return fake


@pytest.fixture
def model(desk):
    desk.write("pit.p2dxdat/mesh", "coarse")
    return PlaxisModel(
        project=desk.write("pit.p2dx", "100"),
        materials={"Clay": {"E50Ref": "x", "EURRef": "3 * x"}},
        outputs={
            "last": {"result": "Soil.Ux"},
            "dug": {"result": "Soil.Ux", "phase": "Dig", "pick": "min"},
        },
    )


def test_every_phase_is_calculated_and_checked_on_a_copy(desk, plaxis, model):
    runs = desk.run(model, [10, 1, 2, 3, 20], workers=2)
    assert runs.outcomes.tolist() == [0, 1, 2, 2, 0]
    np.testing.assert_array_equal(runs.outputs["last"][[0, 4]], [20, 10])
    np.testing.assert_array_equal(runs.outputs["dug"][[0, 4]], [-10, -5])
    assert "Not enough load steps" in runs.messages[2]
    assert "timed out" in runs.messages[3]
    assert model.project.read_text() == "100"
    assert not any(path.exists() for path in plaxis.opened[:-1])
    assert plaxis.viewed is None


@pytest.mark.parametrize(
    ("last_result", "last_log", "outcome"),
    [(2, "Soil body seems to collapse", 1), (2, "Not enough load steps", 2), (0, "", 2)],
)
def test_the_old_log_of_a_phase_that_was_not_reached_is_ignored(
    desk, plaxis, model, last_result, last_log, outcome
):
    def calculate():
        _, waiting, last = plaxis.Phases
        old_log = "OK" if outcome == 1 else "Soil body seems to collapse"
        waiting.CalculationResult, waiting.LogInfo = held(0), held(old_log)
        last.CalculationResult, last.LogInfo = held(last_result), held(last_log)

    plaxis.calculate = calculate
    assert desk.run(model, [10]).outcomes.tolist() == [outcome]


def test_runs_are_reused_until_the_project_changes(desk, plaxis, model):
    desk.run(model, [10])
    desk.run(model.replace(time_limit=60), [10])
    assert desk.fresh == 0
    desk.write("pit.p2dxdat/mesh", "fine")
    desk.run(model, [10])
    assert desk.fresh == 1


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"materials": {"Clay": {"E50ref": "x"}}}, "no numeric property 'E50ref'"),
        ({"materials": {"Clay": {"GRef": "x"}}}, "was set to 10 but holds 0.4"),
        ({"materials": {"Cley": {"E50Ref": "x"}}}, "Did you mean 'Clay'"),
        ({"outputs": {"y": {"result": "Soil.Uq"}}}, "'y' cannot be read.*Uq"),
        ({"outputs": {"y": {"result": "Soil.Ux", "phase": "Fill"}}}, "no phases called 'Fill'"),
    ],
)
def test_a_wrong_name_stops_the_study(desk, plaxis, model, changes, complaint):
    with pytest.raises(RunError, match=complaint):
        desk.run(model.replace(**changes), range(10, 30))


def test_an_absent_server_or_library_stops_the_study(desk, plaxis, model, monkeypatch):
    plaxis.active = False
    with pytest.raises(RunError, match="does not answer on port 10000"):
        desk.run(model, range(10, 30))
    monkeypatch.setitem(sys.modules, "plxscripting.easy", None)
    with pytest.raises(RunError, match="plxscripting cannot be imported"):
        desk.run(model, range(10, 30))
