"""The scenarios and monitoring files that come with the package."""

from pathlib import Path

from emulator.errors import InputError, quote, suggest
from emulator.files import claim, write_file


def _root() -> Path:
    """A wheel carries configs/ inside the package; a checkout has it at the top."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def catalogue() -> dict[str, str]:
    """Each name with its description: the first line of the scenario, or of a folder's README."""
    entries = {}
    for path in sorted(
        _root().iterdir(), key=lambda path: (path.stem != "quickstart", path.is_dir(), path)
    ):
        text = (path / "README.md" if path.is_dir() else path).read_text(encoding="utf-8")
        entries[path.stem] = text.splitlines()[0].lstrip("# ")
    return entries


def write_out(name: str, folder: Path, force: bool) -> list[Path]:
    name, root = name.lower().removesuffix(".toml"), _root()
    if name not in catalogue():
        raise InputError(f"{quote(name)} is not shipped; {suggest(name, catalogue())}")
    sources = [
        path
        for path in (root / f"{name}.toml", *sorted((root / name).rglob("*")))
        if path.is_file()
    ]
    targets = [folder / source.relative_to(root) for source in sources]
    for target in targets:
        claim(target, force)
    for source, target in zip(sources, targets, strict=True):
        write_file(target, source.read_bytes())
    return targets
