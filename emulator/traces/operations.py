"""Which of the words for an operation mean a read or a write of an object."""

import functools
import re
from typing import Literal

from emulator.traces.cells import parts

Kind = Literal["read", "write", "other"]

_VERBS: dict[str, Kind] = {
    **dict.fromkeys("r read reads get gets pread download fetch".split(), "read"),
    **dict.fromkeys("w write writes put set pwrite upload".split(), "write"),
    **dict.fromkeys(
        (
            "head delete del remove list post options patch stat copy create complete abort open "
            "close trim discard flush sync add replace append prepend cas incr decr"
        ).split(),
        "other",
    ),
}
_PREFIXES = {"s3", "rest", "website", "http", "op", "io", "disk", "api", "rgw"}
#: GetObject reads, and GetObjectTagging and GetBucketLocation do not.
_OBJECTS = {"object", "obj", "blob", "chunk", "data", "block", "file", "range", "part", "bytes"}
#: The kernel's flags, as in RA for read-ahead and FWS for a flush and a synchronous write.
_BLOCK_FLAGS = re.compile(r"F?([RW])[FASMP]{0,4}")


@functools.lru_cache(maxsize=1024)
def kind_of(word: str) -> Kind | None:
    """Whether the word means a read, a write or another operation. It is None if the word is not
    known for an operation at all."""
    if flags := _BLOCK_FLAGS.fullmatch(word):
        return "read" if flags[1] == "R" else "write"
    if (whole := word.lower()) in _VERBS:
        return _VERBS[whole]
    # What follows the dot in getChunkData.Permanent does not change what it does.
    is_qualified = re.fullmatch(r"[a-z]+[A-Z]\w*\.\w+", word)
    found = parts(word.partition(".")[0] if is_qualified else word)
    if "".join(found[-1:]) in ("getobject", "putobject"):
        found[-1:] = [found[-1][:3], "object"]
    while found and found[0] in _PREFIXES:
        found.pop(0)
    if not found or len(found[0]) < 2 or found[0] not in _VERBS:
        return None
    return _VERBS[found[0]] if _OBJECTS.issuperset(found[1:]) else "other"
