"""Hardening Soil in a real excavation: the anchored wall in Berlin sand (Schweiger 2002).

The inputs and the answers are those of ZSoil's example with small-strain bricks, whose curves
were read from plots. Its wall friction is given both as 28° and as a factor of 0.6.
"""

from collections.abc import Iterator

import geobeta as gb
from geobeta.core.scope import Scope
from validation.figures import Figure, publish

TOLERANCE = 0.2
ROUGH = {"interface": 0.75, "interface_friction_angle": 28}
SMOOTH, BRICKS = {"interface": 0.6}, {"small_strain_memory": "bricks"}
VARIANTS = {
    "bricks, wall friction 28°": BRICKS | ROUGH,
    "bricks, interface 0.6": BRICKS | SMOOTH,
    "default memory, wall friction 28°": ROUGH,
    "default memory, interface 0.6": SMOOTH,
}


def berlin(variant: dict[str, object]) -> gb.Excavation:
    """A pit 16.8 m deep behind a wall 32 m long, with three rows of anchors."""
    sand = gb.Layer(
        material="hardening-soil-small",
        unit_weight=16,
        saturated_unit_weight=20,
        threshold_strain=2e-4,
        cohesion=1,
        **variant,
    )
    keys = "bottom secant_modulus oedometer_modulus unloading_modulus small_strain_modulus "
    keys += "friction_angle dilation_angle k0_nc"
    layers = {
        "upper": (20, 45e3, 45e3, 180e3, 168_750, 35, 5, 0.43),
        "lower": (90, 75e3, 67.5e3, 300e3, 281_250, 38, 6, 0.38),
    }
    anchor = {"kind": "anchor", "inclination": 27, "grout_length": 8, "axial_stiffness": 315e3}
    return gb.Excavation(
        width=60,
        extent=120,
        water={"table": 3, "unit_weight": 10},
        seal_depth=31,
        wall={"length": 32, "thickness": 0.8, "young_modulus": 30e6, "weight": 0.8 * (24 - 20)},
        layers={
            name: sand.replace(**dict(zip(keys.split(), row, strict=True)))
            for name, row in layers.items()
        },
        supports={
            "top": anchor | {"depth": 4.3, "length": 11.8, "spacing": 2.3, "prestress": 768},
            "middle": anchor | {"depth": 8.8, "length": 15.3, "spacing": 1.35, "prestress": 945},
            "low": anchor | {"depth": 13.85, "length": 15.8, "spacing": 1.35, "prestress": 980},
        },
        stages={
            "dig_1": {"dig": 4.8, "install": "top"},
            "dig_2": {"dig": 9.3, "install": "middle"},
            "dig_3": {"dig": 14.35, "install": "low"},
            "dig_4": {"dig": 16.8, "pit_level": 17.9},
        },
    )


def figures() -> Iterator[Figure]:
    for label, variant in VARIANTS.items():
        run = berlin(variant).run(Scope())
        moments = run.profiles["moment"].values
        pairs = {
            "deflection, mm": (1000 * run.outputs["max_deflection"], 34),
            "its depth, m": (run.outputs["max_deflection_depth"], 12.5),
            "greatest moment, kNm/m": (max(moments.max(), -moments.min()), 856),
            "greatest moment of the other sign, kNm/m": (min(moments.max(), -moments.min()), 468),
            "settlement, mm": (1000 * run.outputs["max_settlement"], 19.5),
        }
        for name, (ours, theirs) in pairs.items():
            met = bool(abs(ours / theirs - 1) <= TOLERANCE)
            yield Figure(f"Berlin sand, {label}: {name}", f"{ours:.3g}", f"{theirs} ± 20 %", met)


if __name__ == "__main__":
    publish(figures(), __file__)
