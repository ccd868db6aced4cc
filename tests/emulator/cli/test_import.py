"""`mdsq import`. The answers for Ceph are read off the table in osd-df-tree.txt."""

import csv
import json
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import emulator
from tests.reference import ROOT

CEPH, MINIO = (ROOT / "tests" / "data" / "maps" / store for store in ("ceph", "minio"))
REPORT, PGS = CEPH / "report.json", CEPH / "pg-dump-pgs_brief.json"
TREE, DUMP, POOLS = (CEPH / f"osd-{name}.json" for name in ("df-tree", "dump", "pool-ls-detail"))
#: The hard disks, from the top of the table down.
HDDS = [0, 1, 8, 2, 3, 10, 4, 5, 6]
NO_OSD = 2147483647


@pytest.fixture
def imported(mdsq):
    def run(*arguments):
        done = mdsq("import", *arguments, "--out", "new/c.toml", "--force")
        assert done.status == 0, done.err
        run.said = done.out
        return emulator.load_config("new/c.toml")

    return run


def groups():
    return [list(map(int, row)) for row in csv.reader(Path("new/c-groups.csv").read_text().split())]


def edited(path, change):
    content = json.loads(path.read_text())
    change(content)
    Path(path.name).write_text(json.dumps(content))
    return path.name


def acting_sets(pool, count):
    by_id = {each["pgid"]: each["acting"] for each in json.loads(PGS.read_text())["pg_stats"]}
    return [by_id[f"{pool}.{number:x}"] for number in range(count)]


def runs(config):
    short = {"workload.requests": 200, "analysis.budget": 0}
    return emulator.run(emulator.load_config(config, short)).requests.completed == 200


@pytest.mark.parametrize(
    "files",
    [
        [REPORT],
        [TREE, DUMP],
        [DUMP, CEPH / "osd-crush-dump.json"],
        [CEPH / "osd-tree.json", POOLS, CEPH / "erasure-code-profile-k4m2.json"],
        sorted(set(CEPH.glob("*.json")) - {PGS}),
    ],
)
def test_a_ceph_pool_with_its_acting_sets(imported, files):
    config = imported(PGS, *files, "--pool", "ec")
    assert (config.system, config.code.n, config.code.k) == ("ceph", 6, 4)
    assert (config.placement.domain, config.placement.min_up) == ("host", 5)
    assert (config.topology.hosts, config.topology.racks) == ((1, 2, 1, 2, 1, 1, 1), (2, 3, 2))
    weights = [10.914, 7.277, 7.277, 10.914, 7.277, 3.638, 14.552, 10.914, 14.552 * 0.85]
    assert [each / 2**40 for each in config.capacities] == pytest.approx(weights, rel=1e-3)
    assert [[HDDS[node] for node in row] for row in groups()] == acting_sets(1, 128)


def test_each_disk_has_as_many_groups_as_ceph_counts(imported):
    held = Counter()
    for pool, osds in ("ec", HDDS), ("archive", HDDS), ("index", [7, 9, 11]):
        config = imported(REPORT, PGS, "--pool", pool)
        held.update(osds[node] for row in groups() for node in row)
        assert runs(config)
    assert (config.code.kind, config.placement.domain) == ("replication", "rack")
    rows = [line.split() for line in (CEPH / "osd-df-tree.txt").read_text().splitlines()]
    assert held == {int(row[0]): int(row[-3]) for row in rows if row[-1].startswith("osd.")}


def test_it_says_what_it_took_and_what_it_assumed(imported):
    config = imported(REPORT, "--pool", "archive")
    text = Path("new/c.toml").read_text()
    assert (config.placement.groups, config.node_count) == (32, 9)
    assert tomllib.loads(text)["edition"] == 3
    assert "# host 3 is host3; nodes 4-5 are osd.3, osd.10" in text
    taken, assumed = imported.said.split("Assumed:")
    assert "The code 2+2, with min_size 3" in taken
    assert "lie at random" in assumed
    assert "still to be fitted" in assumed
    assert [path.name for path in Path("new").iterdir()] == ["c.toml"]


@pytest.mark.parametrize(
    ("release", "pool", "expected"),
    [("pacific", "ec", (5, 1)), ("tentacle", "ec", (1, 5)), ("pacific", "index", (8, 2))],
)
def test_op_queues_follow_the_release_and_the_disks(imported, release, pool, expected):
    dump = edited(DUMP, lambda content: content.update(require_osd_release=release))
    nodes = imported(TREE, dump, PGS, "--pool", pool).nodes
    assert (nodes.op_queues, nodes.op_threads) == expected
    assert f"An OSD has {expected[0]} op queue" in imported.said.split("Assumed:")[1]


@pytest.mark.parametrize(
    ("release", "pool", "pause"),
    [("pacific", "ec", 0.1), ("quincy", "ec", 0), ("pacific", "index", 0)],
)
def test_hard_disks_pause_in_a_recovery_until_mclock(imported, release, pool, pause):
    dump = edited(DUMP, lambda content: content.update(require_osd_release=release))
    assert imported(TREE, dump, PGS, "--pool", pool).rebuild.pause == pause


def test_without_the_rule_the_profile_is_a_stated_guess(imported):
    assert imported(TREE, DUMP, "--pool", "archive").node_count == 9
    # This pool was given a rule for hard disks after its profile had made one for all disks.
    config = imported(TREE, DUMP, "--pool", "ec")
    assert "The CRUSH rule is: all OSDs under default" in imported.said.split("Assumed:")[1]
    (flash,) = [each for each in config.nodes.overrides if each.service]
    assert (config.node_count, flash.nodes) == (12, (1, 5, 10))


def test_osds_that_are_down_or_out_and_fast_read(imported):
    def change(report):
        report["osdmap"]["osds"][8].update(up=0)
        report["osdmap"]["osds"][10].update(up=0, weight=0)
        report["osdmap"]["pools"][0].update(fast_read=True, min_size=4)

    config = imported(edited(REPORT, change), "--pool", "ec")
    assert (config.topology.hosts, config.nodes.failed) == ((1, 2, 1, 1, 1, 1, 1), (2,))
    assert (config.placement.min_up, config.writes.quorum) == (4, 4)
    assert (config.scheduler.policy, config.scheduler.options["cancel"]) == ("fork-join", "none")
    assert "no weight: osd.10" in imported.said


def test_a_missing_shard_goes_back_to_the_osd_that_is_down(imported):
    def lose(dump):
        for group in dump["pg_stats"]:
            group["up"] = group["acting"] = [NO_OSD if i == 4 else i for i in group["acting"]]

    report = edited(REPORT, lambda report: report["osdmap"]["osds"][4].update(up=0))
    config = imported(report, edited(PGS, lose), "--pool", "ec")
    assert [[HDDS[node] for node in row] for row in groups()] == acting_sets(1, 128)
    assert config.nodes.failed == (HDDS.index(4),)
    assert runs(config)


def test_groups_that_are_moving_or_unknown_are_made_whole(imported):
    def change(dump):
        by_id = {group["pgid"]: group for group in dump["pg_stats"]}
        by_id["1.0"].update(acting=[0, NO_OSD, 2, 3, 3, 5], up=[0, 8, 2, 3, 6, 5])
        by_id["1.1"].update(acting=[], up=[])

    config = imported(REPORT, edited(PGS, change), "--pool", "ec")
    moving, unknown, *_ = groups()
    assert [HDDS[node] for node in moving] == [0, 8, 2, 3, 6, 5]
    assert len({config.domain_of_nodes("host")[node] for node in unknown}) == 6


def test_another_failure_domain_stands_for_racks(imported):
    Path("r.json").write_text(REPORT.read_text().replace('"rack"', '"room"'))
    config = imported("r.json", "--pool", "index")
    assert (config.placement.domain, config.topology.racks) == ("rack", (1, 1, 1))
    assert "Each room is a rack" in imported.said


def test_osds_in_no_host_are_announced(imported):
    Path("t.json").write_text(TREE.read_text().replace('"host"', '"box"'))
    assert imported("t.json", DUMP, "--pool", "archive").topology.hosts == (1,) * 9
    assert "These are in no host" in imported.said


def test_the_trees_of_two_clusters_are_refused(mdsq):
    other = edited(TREE, lambda tree: tree["nodes"].pop())
    assert "hold different outputs" in mdsq("import", TREE, other, DUMP, "--pool", "ec").err


def test_names_stay_text(imported):
    name = 'x"\n[frontend]\roverhead = 9 \x1b[2J\x00\u2028\\'
    text = REPORT.read_text()
    for old in "host3", "rack-a", "archive":
        text = text.replace(f'"{old}"', json.dumps(name + old[-1]))
    Path("r.json").write_text(text)
    config = imported("r.json", "--pool", "3")
    assert (config.frontend.overhead, config.node_count) == (0, 9)
    assert all(map(str.isprintable, (imported.said + Path("new/c.toml").read_text()).split("\n")))


def test_outputs_may_be_saved_as_a_shell_leaves_them(imported):
    tree = TREE.read_text().replace('"var":1,', '"var":-nan,')
    assert "-nan" in tree
    pgs = json.dumps({"pg_map": json.loads(PGS.read_text())}, indent=4)
    text = f"[me@mon ~]$ sh maps.sh\n{tree}\n{DUMP.read_text()}\ndumped all\n{pgs}\n"
    Path("all.txt").write_text(text, encoding="utf-16", newline="\r\n")
    assert imported("all.txt", "--pool", "ec").node_count == 9
    assert len(groups()) == 128


def test_a_large_cluster_has_its_names_in_a_file(imported):
    osds = [{"id": i, "name": f"osd.{i}", "type": "osd", "crush_weight": 1} for i in range(80)]
    hosts = [
        {"id": -2 - h, "name": f"=h{h}", "type": "host", "children": [h, h + 40]} for h in range(40)
    ]
    root = {"id": -1, "name": "default", "type": "root", "children": [h["id"] for h in hosts]}
    Path("t.json").write_text(json.dumps({"nodes": [root, *hosts, *osds], "stray": []}))
    config = imported("t.json", POOLS, "--pool", "index")
    assert config.topology.hosts == (2,) * 40
    assert Path("new/c-nodes.csv").read_text().splitlines()[22] == "21,10,0,osd.50,'=h10,"


def test_minio_with_several_sets_and_pools(imported):
    config = imported(MINIO / "two-pools.json")
    assert (config.system, config.code.n, config.code.k, config.node_count) == ("minio", 8, 5, 24)
    assert config.nodes.failed == (10,)
    rotations = [[s + (i + b) % 8 for b in range(8)] for s in (0, 8, 16) for i in range(8)]
    assert groups() == rotations
    assert "Pool 0: 2 erasure sets of 8 drives" in imported.said
    assert runs(config)
    assert imported(MINIO / "two-pools.json", "--pool", "1").node_count == 8
    assert imported(MINIO / "unequal-sets.json", "--pool", "0").code.k == 3
    assert runs(imported(MINIO / "one-drive.json"))


@pytest.mark.parametrize("offline", ["with its places", "without places", "without drives"])
def test_minio_with_several_servers_of_which_one_is_offline(imported, offline):
    def spread(output):
        (drives,) = [server["drives"] for server in output["info"]["servers"]]
        for drive in drives:
            drive.update(state="ok", totalspace=[2, 3][drive["pool_index"]] * 2**40)
        parts = [drives[i:16:4] for i in range(4)] + [drives[16:]]
        servers = [{"endpoint": f"m{i + 8}:9000", "drives": part} for i, part in enumerate(parts)]
        servers[1]["state"] = "offline"
        if offline != "with its places":
            servers[1]["drives"] = [{"state": "offline"}] * 4 if "places" in offline else None
        output["info"]["servers"] = servers[::-1]

    config = imported(edited(MINIO / "two-pools.json", spread))
    assert (config.topology.hosts, config.nodes.failed) == ((4, 4, 4, 4, 8), (4, 5, 6, 7))
    assert groups()[0] == [0, 4, 8, 12, 1, 5, 9, 13]
    held = Counter(node for row in groups() for node in row)
    assert [held[node] / held[0] for node in range(24)] == [1] * 16 + [1.5] * 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([REPORT], "3 pools; name one of these\n  ec: 6 erasure-coded shards, 128 placement"),
        ([REPORT, "--pool", "x"], "there is no pool 'x'"),
        ([MINIO / "unequal-sets.json"], "\n  1: 1 erasure set of 8 drives"),
        ([MINIO / "unreachable.json"], "mc reported an error"),
        ([MINIO / "two-pools.txt"], "text form of the output; add --json"),
        ([CEPH / "osd-df-tree.txt"], "add --format json, as in `ceph osd df tree --format json`"),
        ([CEPH / "erasure-code-profile-k2m2-hdd.txt"], "add --format json"),
        ([TREE], "add the output of `ceph osd dump"),
        ([DUMP], "add the output of `ceph osd df tree"),
        ([TREE, POOLS, "--pool", "ec"], "erasure-code-profile get k4m2 "),
        ([TREE, POOLS, CEPH / "erasure-code-profile-k2m2-hdd.json", "--pool", "ec"], "6 shards"),
        ([TREE, POOLS, *CEPH.glob("erasure*.json")], "hold different outputs"),
        ([REPORT, MINIO / "one-drive.json"], "one cluster at a time"),
        ([ROOT / "tests" / "data" / "format-1" / "result.json"], "not a map of a cluster"),
        ([ROOT / "configs" / "ceph.toml"], "holds no JSON"),
        ([REPORT, "--out", "c.json"], "ends in .toml"),
    ],
)
def test_what_cannot_be_imported_gets_one_message(mdsq, arguments, message):
    done = mdsq("import", *arguments)
    assert (done.status, done.err.count("error:"), done.out) == (2, 1, "")
    assert message in done.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        (PGS, lambda dump: dump["pg_stats"].pop(0), "it has 127 of the pool's 128 groups"),
        (PGS, lambda dump: dump["pg_stats"][0].update(acting=[99]), "osd.99 is not in the other"),
        (REPORT, lambda r: r["osdmap"]["pools"][0].pop("size"), "pools.0.size is missing"),
        (REPORT, lambda r: r["osdmap"]["pools"][0].update(min_size=2), "cannot model"),
        (
            REPORT,
            lambda r: r["osdmap"]["erasure_code_profiles"]["k4m2"].update(plugin="shec"),
            "uses the plug-in 'shec'",
        ),
    ],
)
def test_a_map_that_makes_no_sense_is_refused(mdsq, path, change, message):
    files = [edited(each, change) if each == path else each for each in (REPORT, PGS)]
    done = mdsq("import", *files, "--pool", "ec")
    assert done.status == 2
    assert message in done.err
    assert not list(Path().glob("cluster*"))


def test_a_file_that_is_cut_off_anywhere_says_so(mdsq):
    for length in [*range(1, 30), *range(5000, 5030)]:
        Path("cut.json").write_text(TREE.read_text().strip()[:length])
        assert "cut.json: it is cut off" in mdsq("import", "cut.json").err, length


@pytest.mark.parametrize("name", ["cluster.toml", "cluster-groups.csv"])
def test_nothing_is_replaced_without_force(mdsq, name):
    Path(name).write_text("mine")
    assert "--force" in mdsq("import", REPORT, PGS, "--pool", "ec").err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "mine"}
