"""Policies that are not installed: a class from a program, or one in a file.

A file is run only when the command line names it. A config holds just the policy's name, which
means nothing to a process that has not been given the class.
"""

import inspect
import sys
import traceback
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.config.loading import flatten
from emulator.config.plugins import POLICIES
from emulator.errors import InputError, quote, suggest
from emulator.files import read_text
from emulator.limits import MAX_CONFIG_BYTES
from schedulers import Policy

KEY = "scheduler.policy"

_FILES: dict[type, "PolicyFile"] = {}


@dataclass(frozen=True)
class PolicyFile:
    path: Path
    source: str
    class_name: str

    def load(self) -> type:
        """Run the file and return its class. Like a script, it can import from its own folder, but
        it does not run as `__main__`."""
        if known := next((cls for cls, file in _FILES.items() if file == self), None):
            return known
        module = types.ModuleType(f"mdsq_policy_{len(_FILES)}")
        module.__file__, sys.modules[module.__name__] = str(self.path), module
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))
        try:
            exec(compile(self.source, self.path, "exec"), vars(module))
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}; mend it") from None
        except (Exception, SystemExit) as error:
            raise InputError(f"{_place(error, [self.path]) or self.path}: {error!r}") from None
        policies = {
            name: value
            for name, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, Policy) and value is not Policy
        }
        if self.class_name not in policies:
            fix = suggest(self.class_name, policies) if policies else "subclass schedulers.Policy"
            raise InputError(f"{self.path}: it has no policy {quote(self.class_name)}; {fix}")
        _FILES[policies[self.class_name]] = self
        return policies[self.class_name]


def from_command_line(value: Any) -> Any:
    """The name that a config can use for `FILE.py:Class`. Any other value is left as it is."""
    if not (isinstance(value, str) and (".py:" in value or value.endswith(".py"))):
        return value
    file, _, name = value.rpartition(".py:")
    if not (file and name):
        raise InputError(f"{KEY}: name the class too, as in {quote(value.rstrip(':') + ':Mine')}")
    path = Path(f"{file}.py").expanduser()
    found = PolicyFile(path.resolve(), read_text(path, MAX_CONFIG_BYTES), name).load()
    return POLICIES.adopt(found, f"{path.name}:{name}")


def with_own_policy(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The command line's overrides. If they name a policy's file, that file is loaded."""
    flat = flatten(overrides)
    return flat | {KEY: from_command_line(flat[KEY])} if KEY in flat else dict(overrides)


def file_of(policy: type) -> PolicyFile | None:
    return _FILES.get(policy)


def all_packed(names: Iterable[str]) -> dict[str, bytes]:
    """Pickle those of these policies that are not installed, for a process that cannot import
    them."""
    return {name: _packed(POLICIES.adopted[name]) for name in names if name in POLICIES.adopted}


def _packed(policy: type) -> bytes:
    import cloudpickle

    module = inspect.getmodule(policy)
    if file_of(policy) or module is None or module.__name__ == "__main__":
        return bytes(cloudpickle.dumps(file_of(policy) or policy))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(policy))
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def unpack(name: str, data: bytes) -> None:
    import cloudpickle

    found = cloudpickle.loads(data)
    POLICIES.adopted[name] = found.load() if isinstance(found, PolicyFile) else found


def blame(error: BaseException) -> str | None:
    """A message with the file and line, if the error passed through a policy's file."""
    place = _place(error, [file.path for file in _FILES.values()])
    return place and f"{place}: {error!r}"


def _place(error: BaseException, paths: list[Path]) -> str | None:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) in paths]
    return f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else None
