"""What is released can never be taken back: these lists may only grow."""

import inspect
from pathlib import Path

import geobeta as gb
from geobeta.core.settings import Settings

LISTED = Path(__file__).with_name("public_api.txt")
METHODS = {
    "Study": ("check", "run", "with_values"),
    "Results": ("read", "write"),
    "Form": ("run",),
    "SiteData": ("summary",),
}


def parameters(function):
    return " ".join(inspect.signature(function).parameters)


def public_names():
    """Each name with its keys, attributes or parameters, one name to a line."""
    for name in gb.__all__:
        item = getattr(gb, name)
        if hasattr(item, "model_fields"):
            yield f"{name}: {' '.join(sorted(item.model_fields))}"
        elif inspect.isfunction(item):
            yield f"{name}: {parameters(item)}"
        else:
            yield name
        for method in METHODS.get(name, ()):
            yield f"{name}.{method}: {parameters(getattr(item, method))}"
    for name in gb.laboratory.__all__:
        yield f"laboratory.{name}: {parameters(getattr(gb.laboratory, name))}"


def test_the_public_api_is_the_listed_one():
    assert list(public_names()) == LISTED.read_text("utf-8").splitlines()


def test_the_manual_names_every_public_name_and_key():
    manual = "".join(page.read_text("utf-8") for page in (LISTED.parents[1] / "docs").glob("*.md"))
    classes = [getattr(gb, name) for name in gb.__all__]
    keys = {
        key
        for each in classes
        if inspect.isclass(each) and issubclass(each, Settings)
        for key in each.model_fields
    }
    assert sorted(name for name in {*gb.__all__, *keys} if name not in manual) == []
