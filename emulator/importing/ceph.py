"""One pool of a Ceph cluster, from its maps."""

from typing import NamedTuple

from emulator.config.schema import Domain
from emulator.errors import InputError, quote
from emulator.importing.ceph_groups import NO_OSD, ActingSets, groups_of
from emulator.importing.ceph_osds import Osd, osds_by_bucket
from emulator.importing.ceph_outputs import CrushMap, OsdMap, Pool, Pools, Profile
from emulator.importing.documents import Document, Kind
from emulator.importing.survey import Drive, Survey, counted, in_natural_order, shown, some_of

#: Any k blocks of these plug-ins' codes give the data, as with Reed-Solomon.
_MDS_PLUGINS = ("jerasure", "isa", "clay")
#: An OSD that is being drained has no weight, and a node needs a capacity.
_LEAST_BYTES = 2**20
#: These releases give a hard disk five op queues of one thread, and have no mClock.
_OLD_RELEASES = ("luminous", "mimic", "nautilus", "octopus", "pacific")


class Reach(NamedTuple):
    """Which OSDs a pool may use, and the type of bucket that keeps its shards apart."""

    #: Each is a bucket's name, and a device class or nothing.
    takes: list[tuple[str, str]]
    failure_domain: str


def survey(documents: dict[Kind, Document], wanted: str | None) -> Survey:
    osd_map = documents[Kind.OSD_MAP].read(OsdMap) if Kind.OSD_MAP in documents else None
    below = osds_by_bucket(documents, osd_map)
    pool = _chosen(documents, osd_map, wanted)
    profile = None if pool.is_replicated else _profile(documents, osd_map, pool)
    k = profile.k or 1 if profile else 1
    found = Survey("ceph", f"Ceph's pool {shown(pool.pool_name)}", pool.size, k, [], pool.pg_num)
    _note_code(found, pool, profile)

    groups = groups_of(pool, documents[Kind.GROUPS]) if Kind.GROUPS in documents else []
    everywhere = {osd.id: osd for osds in below.values() for osd in osds}
    acting = {osd for group in groups for osd in group.acting} - {NO_OSD}
    if unknown := acting - everywhere.keys():
        raise documents[Kind.GROUPS].damaged(f"osd.{min(unknown)} is not in the other files")
    holders = [everywhere[osd] for osd in sorted(acting)]
    reach = _ruled(documents, pool, found) or _guessed(profile, holders, below, found)
    osds = _members(reach, below, holders, found)

    found.domain, rack_type = _domain(reach.failure_domain, found)
    drives = {osd.id: _drive(osd, rack_type) for osd in osds}
    order = sorted(
        drives,
        key=lambda i: (in_natural_order(drives[i].rack), in_natural_order(drives[i].host), i),
    )
    found.drives = [drives[osd] for osd in order]
    if found.domain == "rack" and len({drive.rack for drive in found.drives}) == 1:
        found.domain = "host"
    if loose := [f"osd.{osd.id}" for osd in osds if "host" not in osd.buckets]:
        found.assumed.append(f"These are in no host, so each is one by itself: {some_of(loose)}.")
    found.taken.append("Each OSD's capacity is its CRUSH weight, read as TiB, times its reweight.")
    release = osd_map.require_osd_release if osd_map else ""
    _note_op_queues(found, release)
    _note_recovery(found, release)

    if groups:
        domains = [
            {"node": drive.name, "host": drive.host, "rack": drive.rack}[found.domain]
            for drive in found.drives
        ]
        sets = ActingSets({osd: node for node, osd in enumerate(order)}, found.drives, domains)
        found.groups = [sets.nodes(group, pool.size) for group in groups]
        found.taken.append(f"The acting sets of {counted(len(groups), 'placement group')}.")
        found.assumed += sets.assumptions()
    else:
        found.assumed.append(
            f"The pool's {counted(pool.pg_num, 'placement group')} lie at random, with no "
            f"balancer. For the real ones, add the output of `{Kind.GROUPS.value}`."
        )
    if pool.pg_num.bit_count() > 1:
        found.assumed.append(
            "The groups are equally full. As pg_num is no power of two, some of Ceph's hold twice "
            "as much as others."
        )
    found.assumed.append("Clients come through the S3 gateway, with its default stripes.")
    return found


def _chosen(documents: dict[Kind, Document], osd_map: OsdMap | None, wanted: str | None) -> Pool:
    if not (osd_map or Kind.POOLS in documents):
        raise InputError(f"the files list no pools; add the output of `{Kind.OSD_MAP.value}`")
    pools = (osd_map or documents[Kind.POOLS].read(Pools)).pools
    if not pools:
        raise InputError("the cluster has no pools; create one, and save its maps again")
    if wanted is None and len(pools) == 1:
        return pools[0]
    named = [pool for pool in pools if pool.pool_name == wanted]
    if matches := named or [pool for pool in pools if str(pool.id) == wanted]:
        return matches[0]
    problem = f"there is no pool {quote(wanted)}" if wanted else f"there are {len(pools):,} pools"
    raise InputError(
        f"--pool: {problem}; name one of these",
        (
            f"  {shown(pool.pool_name)}: "
            + counted(pool.size, "replica" if pool.is_replicated else "erasure-coded shard")
            + f", {counted(pool.pg_num, 'placement group')}"
            for pool in pools
        ),
    )


def _profile(documents: dict[Kind, Document], osd_map: OsdMap | None, pool: Pool) -> Profile:
    name = pool.erasure_code_profile
    profile = osd_map.erasure_code_profiles.get(name) if osd_map else None
    if profile is None and Kind.PROFILE in documents:
        profile = documents[Kind.PROFILE].read(Profile)
    fix = f"the output of `{Kind.PROFILE.value.replace('NAME', shown(name))}`"
    if profile is None:
        raise InputError(f"the files lack the code of pool {quote(pool.pool_name)}; add {fix}")
    if profile.plugin not in _MDS_PLUGINS:
        raise InputError(
            f"--pool: {quote(pool.pool_name)} uses the plug-in {quote(profile.plugin)}, whose code "
            "mdsq does not have; choose another pool, or write the config by hand"
        )
    if not profile.k or profile.k + (profile.m or 0) != pool.size:
        raise InputError(
            f"pool {quote(pool.pool_name)} has {pool.size} shards, and the profile has "
            f"k = {profile.k} and m = {profile.m}; give {fix}"
        )
    return profile


def _note_code(found: Survey, pool: Pool, profile: Profile | None) -> None:
    found.is_replicated, found.min_up = pool.is_replicated, pool.min_size
    found.reads_all_blocks = pool.fast_read and not pool.is_replicated
    code = f"The code {profile.k}+{profile.m}" if profile else counted(pool.size, "replica")
    found.taken.append(
        f"{code}, with min_size {pool.min_size}{' and fast_read' * found.reads_all_blocks}."
    )
    if profile and profile.plugin == "clay":
        found.assumed.append("The code is Reed-Solomon, which reads more than Clay for a rebuild.")


def _is_flash(found: Survey) -> bool:
    return all("ssd" in drive.medium or "nvme" in drive.medium for drive in found.drives)


def _note_recovery(found: Survey, release: str) -> None:
    if release in _OLD_RELEASES and not _is_flash(found):
        found.recovery_pause_ms = 100
        found.assumed.append(
            f"A recovery pauses for 100 ms before each object, the default for hard disks in "
            f"{release}. Check osd_recovery_sleep_hdd."
        )


def _note_op_queues(found: Survey, release: str) -> None:
    """The maps do not hold these settings, so they are the defaults for the disks and release."""
    if _is_flash(found):
        found.op_queues, whose = (8, 2), "flash"
    elif release in _OLD_RELEASES:
        found.op_queues, whose = (5, 1), f"hard disks in {release}"
    else:
        whose = "hard disks in current releases"
    queues, threads = found.op_queues or (1, 5)
    found.assumed.append(
        f"An OSD has {counted(queues, 'op queue')} of {counted(threads, 'thread')}, the default "
        f"for {whose}. Check osd_op_num_shards and osd_op_num_threads_per_shard."
    )


def _ruled(documents: dict[Kind, Document], pool: Pool, found: Survey) -> Reach | None:
    """The rule decides, since a pool can be given another than its profile made."""
    if not (document := documents.get(Kind.CRUSH_MAP)):
        return None
    rules = {rule.rule_id: rule for rule in document.read(CrushMap).rules}
    if not (rule := rules.get(pool.crush_rule)):
        raise document.damaged(f"it lacks the pool's rule, number {pool.crush_rule}")
    takes = [step.item_name.partition("~")[::2] for step in rule.steps if step.op == "take"]
    types = [step.type for step in rule.steps if step.op.startswith("choose")] or ["osd"]
    reach = Reach(takes, types[0])
    found.taken.append(f"The CRUSH rule {shown(rule.rule_name)}: {_described(reach)}.")
    if len(takes) > 1 or len(types) > 1:
        found.assumed.append(
            "The rule's several steps come to spreading the shards as evenly as can be over "
            f"every {shown(types[0])}."
        )
    return reach


def _guessed(
    profile: Profile | None, holders: list[Osd], below: dict[str, list[Osd]], found: Survey
) -> Reach:
    """Without the rule, the OSDs that hold the pool say more than its profile does."""
    given = profile or Profile.model_validate({})
    roots = sorted({osd.buckets.get("root", given.root) for osd in holders}) or [given.root]
    if not holders and given.root not in below:
        roots = [max(below, key=lambda name: len(below[name]))]
    classes = sorted({osd.device_class for osd in holders}) or [given.device_class]
    reach = Reach([(root, each) for root in roots for each in classes], given.failure_domain)
    found.assumed.append(
        f"The CRUSH rule is: {_described(reach)}. For the real one, add the output of "
        f"`{Kind.CRUSH_MAP.value}`."
    )
    return reach


def _described(reach: Reach) -> str:
    takes = [f"{each or 'all'} OSDs under {root}" for root, each in reach.takes]
    return f"{some_of(takes)}, with the failure domain {shown(reach.failure_domain)}"


def _members(
    reach: Reach, below: dict[str, list[Osd]], holders: list[Osd], found: Survey
) -> list[Osd]:
    reached = {
        osd.id: osd
        for root, device_class in reach.takes
        for osd in below.get(root, ())
        if device_class in ("", osd.device_class)
    }
    members = {osd.id: reached.get(osd.id, osd) for osd in holders}
    members |= {osd.id: osd for osd in reached.values() if osd.weight}
    if out := [f"osd.{osd}" for osd in sorted(reached.keys() - members.keys())]:
        found.taken.append(f"Left out, as they are out or have no weight: {some_of(out)}.")
    if len(members) < found.n:
        raise InputError(
            f"--pool: it needs {counted(found.n, 'OSD')}, and its rule ({_described(reach)}) "
            f"finds {len(members)} that are in; choose another pool"
        )
    return list(members.values())


def _domain(failure_domain: str, found: Survey) -> tuple[Domain, str]:
    """mdsq's domain, and the type of bucket that stands for its racks."""
    if failure_domain in ("osd", "host"):
        return "node" if failure_domain == "osd" else "host", "rack"
    if failure_domain != "rack":
        found.assumed.append(f"Each {shown(failure_domain)} is a rack, mdsq's widest domain.")
    return "rack", failure_domain


def _drive(osd: Osd, rack_type: str) -> Drive:
    name, capacity = f"osd.{osd.id}", max(osd.weight * 2**40, _LEAST_BYTES)
    host, rack = osd.buckets.get("host", name), osd.buckets.get(rack_type, "")
    return Drive(name, host, rack, capacity, osd.is_up, osd.device_class)
