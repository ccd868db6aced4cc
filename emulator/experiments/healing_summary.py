"""What a run's healer did, as its result gives it."""

from emulator.cluster.cluster import Cluster
from emulator.cluster.recoveries import Rebuild, Recovery
from emulator.measure import result


def healing(cluster: Cluster, now: float) -> result.Healing:
    healer = cluster.healer
    return result.Healing(
        blocks_found_bad=healer.blocks_found_bad,
        blocks_written=healer.blocks_written,
        blocks_pending=healer.backlog,
        blocks_stuck=healer.stuck,
        bytes=result.Traffic(read=healer.read_bytes, sent=healer.sent_bytes),
        bytes_within_racks=healer.sent_bytes - healer.bytes_across_racks,
        bytes_across_racks=healer.bytes_across_racks,
        rebuilds=[_rebuild(rebuild) for rebuild in healer.recoveries.rebuilds],
        recoveries=[
            _recovery(recovery, cluster.config.rebuild.node_data, now, healer.stuck > 0)
            for recovery in healer.recoveries.recoveries
        ],
    )


def _rebuild(rebuild: Rebuild) -> result.Rebuild:
    return result.Rebuild(
        node=rebuild.node,
        start_seconds=rebuild.started,
        seconds=None if rebuild.ended is None else rebuild.ended - rebuild.started,
        blocks=rebuild.blocks,
        blocks_done=rebuild.blocks - len(rebuild.remaining),
        bytes=result.Traffic(read=rebuild.read_bytes, sent=rebuild.sent_bytes),
    )


def _recovery(
    recovery: Recovery, node_data: int | None, now: float, is_stuck: bool
) -> result.Recovery:
    def total(name: str) -> int:
        return sum(getattr(rebuild, name) for rebuild in recovery.rebuilds)

    seconds = (now if recovery.ended is None else recovery.ended) - recovery.started
    left = sum(len(rebuild.remaining) for rebuild in recovery.rebuilds)
    is_moving = recovery.ended is not None or not is_stuck
    # The pace counts only the blocks that were rebuilt. Clients overwrite a far larger share of an
    # emulated cluster's few objects than they would of a full one's.
    pace = total("rebuilt_bytes") / seconds if seconds > 0 and is_moving else 0
    return result.Recovery(
        of=recovery.name,
        start_seconds=recovery.started,
        seconds=None if recovery.ended is None else seconds,
        blocks=total("blocks"),
        blocks_done=total("blocks") - left,
        bytes=result.Traffic(read=total("read_bytes"), sent=total("sent_bytes")),
        bytes_within_racks=total("sent_bytes") - total("bytes_across_racks"),
        bytes_across_racks=total("bytes_across_racks"),
        projected_seconds=node_data * len(recovery.rebuilds) / pace if node_data and pace else None,
    )
