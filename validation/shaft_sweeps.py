"""How the two example shafts depend on interface, embedment and permeability ratio."""

from collections.abc import Iterator

from validation.figures import Figure, publish
from validation.shafts import example, shown

COARSE = {"model.gap": 0.08}


def figures() -> Iterator[Figure]:
    for interface in (0.1, 0.3, 0.7, 1.0):
        ours = example("shaft-undrained", {}, ri=interface)
        yield Figure(f"Undrained, interface {interface}", shown(ours), "")
    ours = example("shaft-undrained", {"model.wall.vertical": "fixed"})
    yield Figure("Undrained, fixed wall", shown(ours), "")
    ours = example("shaft-undrained", {"model.average_strength": True})
    yield Figure("Undrained, average strength", shown(ours), "")
    for name, key, values in (("interface", "ri", (0.1, 1.0)), ("kx/kz", "rk", (1, 10))):
        for value in values:
            ours = example("shaft-seepage", COARSE, **{key: value})
            yield Figure(f"Seepage, {name} {value}", shown(ours), "", remark="gap 8 %")
    for name, value in (("embedment", 3), ("embedment", 10), ("extent", 50)):
        ours = example("shaft-seepage", COARSE | {f"model.{name}": value})
        yield Figure(f"Seepage, {name} {value} m", shown(ours), "", remark="gap 8 %")


if __name__ == "__main__":
    publish(figures(), __file__)
