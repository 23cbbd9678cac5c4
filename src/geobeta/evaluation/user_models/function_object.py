"""A function given from Python: its parameters, its fingerprint, and sending it to workers."""

import dis
import hashlib
import inspect
import io
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any
from uuid import uuid4

from geobeta.evaluation.user_models.bundle import digest_of_files, with_local_imports
from geobeta.evaluation.user_models.function_file import Parameters, by_position_only

_INSTALLED = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[2])


def parameters_of(function: Callable[..., Any]) -> Parameters:
    """The parameters of any callable."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return {"**": False}
    parameters = {}
    for name, each in signature.parameters.items():
        if each.kind is each.VAR_KEYWORD:
            parameters["**"] = False
        elif each.kind is each.POSITIONAL_ONLY and each.default is each.empty:
            raise by_position_only()
        elif each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            parameters[name] = each.default is each.empty
    return parameters


def _is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own, and not Python's, ours or an installed package's."""
    if module is None or module.__name__ == "__main__":
        return True
    if not (file := getattr(module, "__file__", None)):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not any(map(Path(file).is_relative_to, _INSTALLED))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class _Describer(pickle.Pickler):
    """Writes out all that a function rests on: its code, closure, defaults and the globals that
    it names, and the same for the user's other functions and classes. It is never read back.
    """

    def __init__(self) -> None:
        self.output = io.BytesIO()
        super().__init__(self.output, protocol=5)
        self.modules: set[ModuleType] = set()
        self._seen: dict[int, int] = {}

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
        if isinstance(thing, ModuleType):
            return [thing.__name__, *self._sources(thing)]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, FunctionType | type):
            return self._definition(thing)
        if callable(thing) and hasattr(thing, "__wrapped__"):
            return [type(thing).__name__, thing.__wrapped__]
        return None

    def _definition(self, thing: FunctionType | type) -> list[Any]:
        module = sys.modules.get(thing.__module__)
        if not _is_users(module):
            closure = _closure(thing) if isinstance(thing, FunctionType) else []
            return [thing.__module__, thing.__qualname__, self._once(thing, closure)]
        if module is not None:
            self.modules.add(module)
        if isinstance(thing, type):
            members = [
                (name, member)
                for name, member in vars(thing).items()
                if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
            ]
            return self._once(thing, [thing.__bases__, members])
        steps = list(_instructions(thing.__code__))
        names = sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})
        used = [(name, thing.__globals__[name]) for name in names if name in thing.__globals__]
        imports = any(step.opname == "IMPORT_NAME" for step in steps)
        late = self._sources(module)[1:] if imports and module else []
        defaults = (thing.__defaults__, thing.__kwdefaults__)
        return self._once(thing, [thing.__code__, defaults, _closure(thing), used, late])

    def _once(self, thing: object, parts: list[Any]) -> list[Any]:
        if id(thing) in self._seen:
            return [self._seen[id(thing)]]
        self._seen[id(thing)] = len(self._seen)
        return parts

    def _sources(self, module: ModuleType) -> list[str]:
        """The digests of a user's module, and then of those that it imports."""
        file = getattr(module, "__file__", None)
        if not _is_users(module) or not file or not Path(file).is_file():
            return []
        self.modules.add(module)
        others = [path for path in with_local_imports(Path(file)) if path != Path(file)]
        return [digest_of_files(path) for path in (Path(file), *others)]


def _closure(function: FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            contents.append(cell.cell_contents)
    return contents


class ObjectFunction:
    """A callable that travels by value, with the user's modules, which a worker may lack.

    One that holds something that cannot be described, such as an open file, gets a fingerprint
    that never recurs: its runs are computed again rather than risk a stale one.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        describer = _Describer()
        try:
            describer.dump(function)
            self.fingerprint = hashlib.sha256(describer.output.getvalue()).hexdigest()
        except (pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError):
            self.fingerprint = uuid4().hex
        self._modules = describer.modules

    def __call__(self, **arguments: Any) -> Any:
        return self._function(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        with ExitStack() as stack:
            for module in self._modules:
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return pickle.loads, (cloudpickle.dumps(self._function),)
