"""What is released can never be taken back: these lists may only grow.

Run this file to write the list anew.
"""

import inspect
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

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
    return " ".join(name for name in inspect.signature(function).parameters if name[0] != "_")


def keys(table):
    return sorted(key for key, field in table.model_fields.items() if not field.exclude)


def tables_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from tables_in(inner)


def nested_tables():
    """Tables that have no public class, but whose keys stand in study files or results."""
    public = [getattr(gb, name) for name in gb.__all__]
    fields = [field for each in public for field in getattr(each, "model_fields", {}).values()]
    found = {table for field in fields for table in tables_in(field.annotation)}
    nested = [table for table in found if not {table, *table.__subclasses__()} & {*public}]
    return sorted(nested, key=lambda table: table.__name__)


def public_names():
    """Each name with its keys, attributes or parameters, one name to a line."""
    for name in gb.__all__:
        item = getattr(gb, name)
        if hasattr(item, "model_fields"):
            yield f"{name}: {' '.join(keys(item))}"
        elif inspect.isfunction(item):
            yield f"{name}: {parameters(item)}"
        else:
            yield name
        for method in METHODS.get(name, ()):
            yield f"{name}.{method}: {parameters(getattr(item, method))}"
    for table in nested_tables():
        yield f"({table.__name__}): {' '.join(keys(table))}"
    for name in gb.laboratory.__all__:
        yield f"laboratory.{name}: {parameters(getattr(gb.laboratory, name))}"


def test_the_public_api_is_the_listed_one():
    assert list(public_names()) == LISTED.read_text("utf-8").splitlines()


def test_the_manual_names_every_public_name_and_key():
    manual = "".join(page.read_text("utf-8") for page in (LISTED.parents[1] / "docs").glob("*.md"))
    classes = [*(getattr(gb, name) for name in gb.__all__), *nested_tables()]
    named = {
        key
        for each in classes
        if inspect.isclass(each) and issubclass(each, Settings)
        for key in each.model_fields
    }
    assert sorted(name for name in {*gb.__all__, *named} if name not in manual) == []


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in public_names()), "utf-8")
