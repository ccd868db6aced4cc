"""Chooses between the compiled modules and their source, for the policies and the engine together.

The build puts the compiled modules in a folder of their own, with a hash of each source file. A
package that calls `attach` looks there first, but only while every one of those hashes is right.
So after an edit it is the edited source that runs, until the next build.

The build reads this file too, so it imports only from the standard library.
"""

import functools
import hashlib
import importlib
import json
import os
import sys
from collections.abc import MutableSequence
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Literal

VARIABLE = "MDSQ_ENGINE"
LIBRARY = "schedulers.native"
HASHES = "sources.json"

ROOT = Path(__file__).parents[1]
#: The folder is named after the interpreter and the platform, so that one checkout can serve
#: several.
FOLDER = ROOT / "schedulers" / "_built" / EXTENSION_SUFFIXES[0].strip(".").rpartition(".")[0]


def source_hash(name: str) -> str:
    return hashlib.sha256((ROOT / name).read_bytes()).hexdigest()


def why_unusable() -> str | None:
    """What is wrong with the build in `FOLDER`, or None if it can be used."""
    try:
        hashes = json.loads((FOLDER / HASHES).read_text())
    except (OSError, ValueError):
        return "it was not compiled when it was installed, which needs a C compiler"
    for name, built_from in hashes.items():
        if not (ROOT / name).is_file() or source_hash(name) != built_from:
            return f"{name} has changed since it was compiled"
    return None


@functools.cache
def why_interpreted() -> str | None:
    """Why the source is being interpreted, or None if the compiled modules are in use."""
    if os.environ.get(VARIABLE, "").lower() == "python":
        return f"{VARIABLE} asks for that"
    if reason := why_unusable():
        return reason
    path = sys.modules["schedulers"].__path__
    path.append(str(FOLDER / "schedulers"))
    try:
        importlib.import_module(f"{LIBRARY}__mypyc")
    except ImportError as error:
        return f"the compiled one does not load: {error}"
    finally:
        path.pop()
    return None


def engine_name() -> Literal["compiled", "python"]:
    return "python" if why_interpreted() else "compiled"


def attach(package: str, path: MutableSequence[str]) -> None:
    """Make the package look for compiled modules first. It calls this before it imports any of its
    own."""
    if not why_interpreted():
        path.insert(0, str(FOLDER.joinpath(*package.split("."))))
