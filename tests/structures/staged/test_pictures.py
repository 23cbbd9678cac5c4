import meshio
import numpy as np
import pytest

import geobeta as gb
from geobeta.core.exhibits import Attachment, Drawing
from geobeta.core.scope import Scope
from geobeta.report.drawings import drawing_svg

SOIL = {"bottom": 30, "unit_weight": 20, "young_modulus": 3e4, "cohesion": 2, "friction_angle": 30}


def pit(depth):
    return gb.Excavation(
        width=12,
        extent=45,
        fineness=0.5,
        surcharge=10,
        wall={"length": 12, "thickness": 0.6, "young_modulus": 3e7},
        stages={"first": {"dig": 2, "safety_factor": depth < 5}, "second": {"dig": depth}},
        layers={"sand": SOIL},
    )


def test_the_close_look_shows_mesh_movement_yield_and_profiles():
    titles = [exhibit.title for exhibit in pit(4).exhibits(Scope())]
    assert titles[:3] == [
        "Mesh",
        "Deformed shape after stage second",
        "Plastic zones after stage second",
    ]
    assert titles[-3:] == ["Deflection by stage", "Moment by stage", "Settlement by stage"]


def test_after_a_collapse_the_last_stage_that_stood_is_drawn():
    model = pit(11)
    drawings = [each for each in model.exhibits(Scope()) if isinstance(each, Drawing)]
    assert drawings[1].title == "Deformed shape after stage first"
    assert all("<svg" in drawing_svg(each) for each in (model.section(Scope()), drawings[1]))


def test_the_vtu_file_holds_the_movement_with_y_upwards(tmp_path):
    model = pit(4)
    file = next(each for each in model.exhibits(Scope()) if isinstance(each, Attachment))
    (tmp_path / file.filename).write_bytes(file.content)
    grid = meshio.read(tmp_path / file.filename)
    x, y, _ = grid.points.T
    heave = grid.point_data["displacement"][np.isclose(y, -4) & (x < 6), 1].max()
    assert [block.type for block in grid.cells] == ["triangle6"]
    assert heave == pytest.approx(model.run(Scope()).outputs["max_heave"], rel=0.01)
