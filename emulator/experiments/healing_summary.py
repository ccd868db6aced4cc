"""What a run's healer did, as its result gives it."""

from emulator.cluster.cluster import Cluster
from emulator.cluster.healing.recoveries import Rebuild, Recovery
from emulator.measure import result

#: An estimate is rough if it rests on fewer blocks than this, or on fewer rounds of the blocks that
#: are rebuilt at once. The start and the end then weigh too much in the pace.
_LEAST_BLOCKS, _LEAST_ROUNDS = 200, 10
#: A group that is rebuilt in fewer turns than this leaves much of its reservation unused.
_LEAST_TURNS = 3


def healing(cluster: Cluster, now: float) -> result.Healing:
    healer = cluster.healer
    return result.Healing(
        blocks_found_bad=healer.chores.blocks_found_bad,
        blocks_written=healer.runner.blocks_written,
        blocks_pending=healer.backlog,
        blocks_stuck=healer.stuck,
        blocks_without_place=healer.without_place,
        bytes=result.Traffic(read=healer.runner.read_bytes, sent=healer.runner.sent_bytes),
        bytes_within_racks=healer.runner.sent_bytes - healer.runner.bytes_across_racks,
        bytes_across_racks=healer.runner.bytes_across_racks,
        rebuilds=[_rebuild(rebuild) for rebuild in healer.recoveries.rebuilds],
        recoveries=[_recovery(cluster, each, now) for each in healer.recoveries.recoveries],
    )


def _rebuild(rebuild: Rebuild) -> result.Rebuild:
    return result.Rebuild(
        node=rebuild.node,
        start_seconds=rebuild.started,
        seconds=None if rebuild.ended is None else rebuild.ended - rebuild.started,
        blocks=rebuild.blocks,
        blocks_done=rebuild.blocks_done,
        bytes=result.Traffic(read=rebuild.read_bytes, sent=rebuild.sent_bytes),
    )


def _recovery(cluster: Cluster, recovery: Recovery, now: float) -> result.Recovery:
    total, end = recovery.total, now if recovery.ended is None else recovery.ended
    projected, caveat = _projection(cluster, recovery, end)
    return result.Recovery(
        of=recovery.name,
        start_seconds=recovery.started,
        seconds=None if recovery.ended is None else end - recovery.started,
        blocks=total("blocks"),
        blocks_done=total("blocks_done"),
        blocks_called_off=total("called_off"),
        bytes=result.Traffic(read=total("read_bytes"), sent=total("sent_bytes")),
        bytes_within_racks=total("sent_bytes") - total("bytes_across_racks"),
        bytes_across_racks=total("bytes_across_racks"),
        projected_seconds=projected,
        projection_caveat=caveat,
    )


def _projection(
    cluster: Cluster, recovery: Recovery, end: float
) -> tuple[float | None, str | None]:
    """The seconds that it would take with `rebuild.node_data` on each node, and any caveat."""
    settings, start = cluster.config.rebuild, recovery.started
    if not settings.node_data:
        return None, None
    others = (each for each in cluster.healer.recoveries.recoveries if each is not recovery)
    if (
        recovery.total("called_off")
        or any(start < fault.at < end for fault in cluster.config.faults)
        or any(each.started < end and (each.ended is None or each.ended > start) for each in others)
    ):
        return None, "another fault or recovery changed its pace"
    if not recovery.total("rebuilt_bytes") or (recovery.ended is None and cluster.healer.stuck):
        return None, "it did not get far enough to have a pace"
    # Only the blocks that were rebuilt count. Clients overwrite a far larger fraction of an
    # emulated cluster's few objects than they would of a full cluster's.
    scale = settings.node_data * len(recovery.rebuilds) / recovery.total("rebuilt_bytes")
    targets = len(cluster.nodes) if settings.onto == "others" else len(recovery.rebuilds)
    at_once = settings.per_node * targets if settings.per_node else settings.parallel
    blocks = recovery.total("rebuilt_blocks")
    is_rough = blocks < max(_LEAST_ROUNDS * at_once, _LEAST_BLOCKS)
    caveat = f"it is rough, as it rests on only {blocks:,} blocks" if is_rough else None
    if settings.groups_per_node and _has_small_groups(cluster):
        caveat = (
            "it is too long, as the placement groups have too few objects to keep a node's "
            "recovery busy; raise objects.count, or lower placement.groups"
        )
    return scale * (end - start), caveat


def _has_small_groups(cluster: Cluster) -> bool:
    settings = cluster.config.rebuild
    groups = [extent.layout.group for extent in cluster.catalog.extents()]
    at_once = settings.at_once_in_a_group
    return at_once > 1 and len(groups) < _LEAST_TURNS * at_once * len(set(groups))
