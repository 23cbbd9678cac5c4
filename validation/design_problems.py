"""Design problems with known optima."""

import geobeta as gb
from validation.figures import ROOT

WALL_STARTS = ((1.6, 1, 0.6, 1), (0.2, 0.5, 0, 0.4), (3, 3, 3, 6), (0.5, 2.5, 0.1, 4))
YOUN_CHOI_STARTS = ((5, 5), (1, 1), (9, 9), (2, 8))


def gravity_wall(start: tuple[float, ...] = WALL_STARTS[0]) -> gb.Study:
    """The wall of Mahmood (2020), whose cost is `area`."""
    starts = {
        f"design.{name}.start": at for name, at in zip(("b1", "b2", "b3", "h"), start, strict=True)
    }
    return gb.load(ROOT / "examples" / "gravity-wall.toml").with_values(starts)


def youn_choi(start: tuple[float, ...] = YOUN_CHOI_STARTS[0]) -> gb.Study:
    """The problem of Youn and Choi, whose cost is `d1 + d2`."""
    return gb.Study(
        variables={"x1": gb.Normal(mean="d1", std=0.3), "x2": gb.Normal(mean="d2", std=0.3)},
        design={
            name: gb.DesignVariable(lower=0, upper=10, start=at)
            for name, at in zip(("d1", "d2"), start, strict=True)
        },
        limit_states={
            "g1": "x1**2 * x2 / 20 >= 1",
            "g2": "(x1 + x2 - 5)**2 / 30 + (x1 - x2 - 12)**2 / 120 >= 1",
            "g3": "80 / (x1**2 + 8 * x2 + 5) >= 1",
        },
    )
