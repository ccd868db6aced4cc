"""A digest of the code that a run depends on, so that a sweep never resumes from other code's."""

import ast
import functools
import hashlib
import inspect
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path

from emulator.config.own_policies import file_of
from emulator.config.plugins import POLICIES
from emulator.config.schema import Config


class Provenance:
    """Computes the digests. It reads each file only once, so make another when the files may have
    changed."""

    def __init__(self) -> None:
        self._of_module = functools.cache(_digest)

    def of(self, config: Config) -> str:
        policy = config.scheduler.policy_class
        if config.scheduler.policy in POLICIES.adopted and not file_of(policy):
            return secrets.token_hex()  # a program's class may depend on anything in that program
        classes = [Config, *policy.__mro__, *type(config.code.build()).__mro__]
        modules = {each.__module__.partition(".")[0] for each in classes} - sys.stdlib_module_names
        return hashlib.sha256(" ".join(sorted(map(self._of_module, modules))).encode()).hexdigest()


def _digest(module: str) -> str:
    path, digest = Path(inspect.getfile(sys.modules[module])), hashlib.sha256()
    is_package = path.stem == "__init__"
    for file in sorted(path.parent.rglob("*.py") if is_package else set(_with_neighbours(path))):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _with_neighbours(path: Path, seen: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """A module, and those in its folder that it imports."""
    yield path
    try:
        statements = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return
    names = [each.module or "" for each in statements if isinstance(each, ast.ImportFrom)]
    names += [a.name for each in statements if isinstance(each, ast.Import) for a in each.names]
    for name in names:
        if (neighbour := path.parent / f"{name}.py").is_file() and neighbour not in seen:
            yield from _with_neighbours(neighbour, seen | {path})
