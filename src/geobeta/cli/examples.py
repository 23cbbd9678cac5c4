"""`geobeta example`."""

import tomllib
from pathlib import Path

from geobeta.core.errors import InputError, RunError, suggest
from geobeta.core.files import write_atomically


def _examples() -> dict[str, Path]:
    """The examples inside an installed package, or else those of the checkout."""
    package = Path(__file__).parent.parent
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parents[1] / "examples"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def list_examples() -> None:
    """Print each example's name and title."""
    for name, path in _examples().items():
        print(f"{name:25}{tomllib.loads(path.read_text(encoding='utf-8'))['title']}")


def write_example(name: str, folder: Path) -> None:
    """Copy an example into a folder, but never over a file that differs from it."""
    examples, name = _examples(), name.removesuffix(".toml")
    if name not in examples:
        raise InputError("NAME", f"there is no example '{name}'", suggest(name, examples))
    target, content = folder / examples[name].name, examples[name].read_bytes()
    try:
        if target.exists() and target.read_bytes() != content:
            raise InputError(str(target), "this file exists already", "Name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content)
    except OSError as error:
        raise RunError(
            f"{target} cannot be written ({error.strerror}). Name another folder."
        ) from None
    print(f"Wrote {target}. Next: geobeta run {target}")
