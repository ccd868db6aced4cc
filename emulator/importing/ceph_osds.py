"""Where each of Ceph's OSDs is in the CRUSH tree, and what state it is in."""

from typing import NamedTuple

from emulator.errors import InputError
from emulator.importing.ceph_outputs import CrushMap, OsdMap, Tree, TreeNode
from emulator.importing.documents import Document, Kind


class Osd(NamedTuple):
    id: int
    device_class: str
    #: The CRUSH weight times the reweight. By Ceph's convention it is in TiB.
    weight: float
    is_up: bool
    #: The name of the bucket of each type that it is in.
    buckets: dict[str, str]


def osds_by_bucket(documents: dict[Kind, Document], osd_map: OsdMap | None) -> dict[str, list[Osd]]:
    """For each bucket's name, the OSDs below it. An OSD may hang below several roots."""
    nodes = {node.id: node for node in _nodes(documents, osd_map)}
    states = {each.osd: each for each in osd_map.osds} if osd_map else {}
    children = {child for node in nodes.values() for child in node.children}
    below: dict[str, list[Osd]] = {}
    for root in (node for node in nodes.values() if node.id < 0 and node.id not in children):
        seen, stack = set[int](), [(root, dict[str, str]())]
        while stack:
            node, buckets = stack.pop()
            if node.id in seen:
                continue
            seen.add(node.id)
            if node.id < 0:
                inner = buckets | {node.type: node.name}
                stack += [(nodes[child], inner) for child in node.children if child in nodes]
                continue
            state = states.get(node.id)
            reweight = state.weight if state else max(node.reweight, 0)
            is_up = state.up if state else node.status == "up"
            osd = Osd(node.id, node.device_class, node.crush_weight * reweight, is_up, buckets)
            for name in buckets.values():
                below.setdefault(name, []).append(osd)
    if not below:
        raise (documents.get(Kind.TREE) or documents[Kind.CRUSH_MAP]).damaged(
            "it has no OSD that is in a host or a root"
        )
    return below


def _nodes(documents: dict[Kind, Document], osd_map: OsdMap | None) -> list[TreeNode]:
    if Kind.TREE in documents:
        return documents[Kind.TREE].read(Tree).nodes
    if Kind.CRUSH_MAP not in documents or not osd_map:
        raise InputError(
            f"the files do not list the hosts and their OSDs; add the output of `{Kind.TREE.value}`"
        )
    crush = documents[Kind.CRUSH_MAP].read(CrushMap)
    # Ceph keeps a shadow of each bucket for each device class, with a name such as default~hdd.
    buckets = [bucket for bucket in crush.buckets if "~" not in bucket.name]
    weights = {item.id: item.weight / 2**16 for bucket in buckets for item in bucket.items}
    existing = {each.osd for each in osd_map.osds}
    return [
        TreeNode(id=b.id, name=b.name, type=b.type_name, children=[item.id for item in b.items])
        for b in buckets
    ] + [
        TreeNode(id=d.id, name="", type="osd", device_class=d.device_class, crush_weight=weight)
        for d in crush.devices
        if d.id in existing and (weight := weights.get(d.id)) is not None
    ]
