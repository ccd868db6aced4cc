"""From a store's files to a config that is known to load."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emulator.config.loading import load_config
from emulator.errors import InputError
from emulator.files import claim, write_file
from emulator.importing import ceph, minio
from emulator.importing.config_text import (
    account,
    config_text,
    groups_text,
    names_fit_in_config,
    nodes_text,
)
from emulator.importing.documents import Kind, read_documents


class Imported(NamedTuple):
    account: list[str]
    written: list[Path]


def import_cluster(paths: Sequence[Path], out: Path, pool: str | None, force: bool) -> Imported:
    if out.suffix != ".toml":
        raise InputError(f"--out {out}: name a file that ends in .toml")
    documents = read_documents(paths)
    if Kind.MINIO in documents:
        survey = minio.survey(documents[Kind.MINIO], pool)
    else:
        survey = ceph.survey(documents, pool)

    groups, nodes = (out.with_name(f"{out.stem}-{each}.csv") for each in ("groups", "nodes"))
    texts = {out: config_text(survey, groups.name, nodes.name)}
    if not isinstance(survey.groups, int):
        texts[groups] = groups_text(survey.groups)
    if not names_fit_in_config(survey):
        texts[nodes] = nodes_text(survey)
    for path in texts:
        claim(path, force)
    _check(texts, out)
    # The config comes last, so that it never names a file that is not there.
    for path, text in reversed(texts.items()):
        write_file(path, text)
    return Imported(account(survey), list(texts))


def _check(texts: dict[Path, str], out: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for path, text in texts.items():
            write_file(Path(folder, path.name), text)
        try:
            load_config(Path(folder, out.name))
        except InputError as error:
            problem = str(error).replace(str(Path(folder).resolve()), str(out.parent))
            raise InputError(f"mdsq cannot model this cluster: {problem}") from None
