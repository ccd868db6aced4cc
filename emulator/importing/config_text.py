"""A survey as the text of a config, and of the files that go with it.

A name from the user's files appears only in a comment, and only through `shown`.
"""

import csv
import io
import itertools
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import tomli_w

from emulator.config import editions
from emulator.files import csv_cell
from emulator.importing.survey import Drive, Survey, counted, shown, some_of

_WIDTH = 100
#: A larger cluster's names go to a file of their own, so that its config stays short.
_MOST_HOSTS_NAMED, _MOST_NODES_NAMED = 16, 64
#: The overhead and the bandwidth of a typical disk of each device class.
_EXAMPLE_DISKS = {
    "hdd": ("8ms", "150MB/s"),
    "ssd": ("200us", "500MB/s"),
    "nvme": ("100us", "2GB/s"),
}
_MOST_EXACT_CAPACITIES = 32
_LEAST_REQUESTS, _REQUESTS_A_NODE = 10_000, 20


def names_fit_in_config(survey: Survey) -> bool:
    return len(survey.drives) <= _MOST_NODES_NAMED and len(_hosts(survey)) <= _MOST_HOSTS_NAMED


def account(survey: Survey) -> list[str]:
    """What was taken and what was assumed, as lines for the terminal and for the config."""
    drives, racks = survey.drives, _racks(survey)
    size = f"{counted(len(drives), 'disk')} in {counted(len(_hosts(survey)), 'host')}"
    taken = [*survey.taken, size + f" and {len(racks):,} racks" * (len(racks) > 1) + "."]
    if down := [f"{each.name} on {each.host}" for each in drives if not each.is_up]:
        taken.append(f"Down: {some_of(down)}.")
    media = " or ".join(sorted({_medium(drive) for drive in drives}))
    assumed = [
        *survey.assumed,
        "The network is never the limit, and the objects and the workload are examples.",
        f"The disks' times are those of a typical {media}, and are still to be fitted: measure "
        "the store with `mdsq load`, and give this config and the results to `mdsq fit`.",
    ]
    lines = []
    for heading, notes in (f"Taken from {survey.title}:", taken), ("Assumed:", assumed):
        lines += [heading, *(f"- {note}" for note in notes)]
    return lines


def config_text(survey: Survey, groups_file: str, nodes_file: str) -> str:
    comments = [part for line in account(survey) for part in _wrapped(f"# {line}", "#   ")]
    requests = max(_LEAST_REQUESTS, _REQUESTS_A_NODE * len(survey.drives))
    code = ['kind = "replication"'] * survey.is_replicated + [f"n = {survey.n}", f"k = {survey.k}"]
    tables = [
        comments,
        [f"edition = {editions.LATEST}", f'system = "{survey.system}"'],
        ["[code]", *code],
        ["[scheduler]  # fast_read", 'policy = "fork-join"', 'cancel = "none"']
        * survey.reads_all_blocks,
        ["[topology]", *_topology(survey, nodes_file)],
        ["[placement]", *_placement(survey, groups_file)],
        ["[writes]", f"quorum = {survey.min_up}  # min_size"] if survey.min_up else [],
        *_nodes(survey),
        ["[rebuild]", f'pause = "{survey.recovery_pause_ms}ms"'] * bool(survey.recovery_pause_ms),
        ["[objects]  # an example", 'size = "4MiB"'],
        ["[workload]  # an example", "load = 0.4", f"requests = {requests:_}"],
        ["[run]", 'clock = "virtual"', "payload = false"],
    ]
    return "\n\n".join("\n".join(lines) for lines in tables if lines) + "\n"


def groups_text(groups: list[list[int]]) -> str:
    return "".join(",".join(map(str, nodes)) + "\n" for nodes in groups)


def nodes_text(survey: Survey) -> str:
    """Each node's number, host and rack, beside the store's own names for them."""
    text = io.StringIO()
    table, nodes = csv.writer(text, lineterminator="\n"), itertools.count()
    table.writerow(["node", "host", "rack", "name", "host_name", "rack_name"])
    racks = {name: number for number, name in enumerate(_racks(survey))}
    for host, drives in enumerate(_hosts(survey)):
        for drive in drives:
            names = (csv_cell(shown(name)) for name in (drive.name, drive.host, drive.rack))
            table.writerow([next(nodes), host, racks[drive.rack], *names])
    return text.getvalue()


def _hosts(survey: Survey) -> list[list[Drive]]:
    runs = itertools.groupby(survey.drives, lambda drive: (drive.rack, drive.host))
    return [list(drives) for _, drives in runs]


def _racks(survey: Survey) -> Counter[str]:
    """The number of hosts in each rack."""
    return Counter(drives[0].rack for drives in _hosts(survey))


def _wrapped(line: str, indent: str) -> list[str]:
    return textwrap.wrap(line, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _listed(key: str, numbers: Iterable[int]) -> str:
    text = ", ".join(map(str, numbers))
    if len(key) + len(text) < _WIDTH - 5:
        return f"{key} = [{text}]"
    return f"{key} = [\n" + textwrap.indent(textwrap.fill(text, _WIDTH - 2), "  ") + "\n]"


def _topology(survey: Survey, nodes_file: str) -> Iterator[str]:
    hosts, racks = _hosts(survey), _racks(survey)
    if names_fit_in_config(survey):
        yield "hosts = ["
        first = 0
        for number, drives in enumerate(hosts):
            last = first + len(drives) - 1
            nodes = f"nodes {first}-{last} are" if last > first else f"node {first} is"
            names = ", ".join(shown(drive.name) for drive in drives)
            line = f"  {len(drives)},  # host {number} is {shown(drives[0].host)}; {nodes} {names}"
            yield from _wrapped(line, " " * line.index("#") + "#   ")
            first = last + 1
        yield "]"
    else:
        yield f"# {shown(nodes_file)} has the store's own name for each node, host and rack."
        yield _listed("hosts", map(len, hosts))
    if len(racks) > 1:
        names = some_of([name or "no rack" for name in racks], _MOST_HOSTS_NAMED)
        yield f"{_listed('racks', racks.values())}  # {names}"


def _placement(survey: Survey, groups_file: str) -> Iterator[str]:
    if survey.domain:
        yield f'domain = "{survey.domain}"'
    if survey.min_up:
        yield f"min_up = {survey.min_up}  # min_size"
    if isinstance(survey.groups, int):
        yield f"groups = {survey.groups}"
    else:
        yield tomli_w.dumps({"path": groups_file}).rstrip()


def _medium(drive: Drive) -> str:
    return next((name for name in _EXAMPLE_DISKS if name in drive.medium.lower()), "hdd")


def _service(medium: str) -> list[str]:
    overhead, bandwidth = _EXAMPLE_DISKS[medium]
    spread = ['distribution = "lognormal"', "sigma = 0.6"]
    return [*spread, f'overhead = "{overhead}"', f'bandwidth = "{bandwidth}"']


def _capacity(drive: Drive, digits: int) -> str:
    unit, size = ("TiB", 2**40) if drive.capacity >= 2**40 else ("GiB", 2**30)
    return f'capacity = "{drive.capacity / size:.{digits}g}{unit}"'


def _usual_and_others(values: Iterable[str]) -> tuple[str, dict[str, list[int]]]:
    """The commonest of the nodes' values, and the nodes that have each of the others."""
    nodes = defaultdict(list)
    for node, value in enumerate(values):
        nodes[value].append(node)
    usual = max(nodes, key=lambda value: len(nodes[value]))
    del nodes[usual]
    return usual, nodes


def _nodes(survey: Survey) -> Iterator[list[str]]:
    drives = survey.drives
    # Reweights give nearly every OSD a capacity of its own, and each would need an override.
    digits = 4 if len({drive.capacity for drive in drives}) <= _MOST_EXACT_CAPACITIES else 3
    capacity, other_capacities = _usual_and_others(_capacity(drive, digits) for drive in drives)
    medium, other_media = _usual_and_others(map(_medium, drives))
    lines = ["[nodes]", capacity]
    if survey.op_queues:
        lines += [f"op_queues = {survey.op_queues[0]}", f"op_threads = {survey.op_queues[1]}"]
    if failed := [node for node, drive in enumerate(drives) if not drive.is_up]:
        lines.append(_listed("failed", failed))
    yield lines
    yield [f"[nodes.service]  # a typical {medium}, still to be fitted", *_service(medium)]
    for other, nodes in other_media.items():
        service = f"service = {{ {', '.join(_service(other))} }}"
        yield [f"[[nodes.overrides]]  # a typical {other}", _listed("nodes", nodes), service]
    for other, nodes in other_capacities.items():
        yield ["[[nodes.overrides]]", _listed("nodes", nodes), other]
