import json
from pathlib import Path

import pytest
import tomli_w

from emulator import InputError, load_config
from emulator.config.loading import parse_overrides

TEXT = '# Größe\n[code]\nkind = "Reed-Solomon"\nn = 14\nk = 10\n[nodes.service]\nmean = "250 µs"\n'


def test_defaults():
    config = load_config()
    assert (config.code.n, config.code.k, config.scheduler.policy) == (10, 5, "mds")
    assert (config.nodes.service.mean, config.objects.size) == (0.005, 65536)
    assert (config.workload.rate, config.workload.requests, config.run.clock) == (300, 6000, "real")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, newline):
    Path("a.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_config("a.toml") == load_config(
        {"code": {"n": 14, "k": 10}}, {"nodes.service.mean": 0.00025}
    )


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("workload.rat=3", "workload.rat: unknown key; did you mean rate?"),
        ("rate=3", "rate: unknown key; did you mean workload.rate"),
        ("scheduler.polcy=mds", "scheduler.polcy: unknown key; did you mean policy?"),
        ("code.matrx=cauchy", "code.matrx: unknown key; did you mean matrix?"),
        ("code.matrix=cauchi", "code.matrix: 'cauchi' is not known; did you mean cauchy?"),
        ("scheduler.policy=reserve", "scheduler.policy: 'reserve' is not installed; did you mean"),
        ("code.k=11", "k = 11 is more than n = 10; lower code.k"),
        ("code.n=256", "code.n: give at most 255"),
        ("code.n=true", "code.n: give a number"),
        ("code=3", "code: give a table"),
        ("workload.rate=-1", "workload.rate: give .*0, not -1"),
        ("workload.rate=nan", "workload.rate: give a finite number"),
        ("nodes.service.mean=5kg", "nodes.service.mean: '5kg' is not a duration"),
        ("nodes.service.mean=nan", "nodes.service.mean: nan is not a duration"),
        ("objects.size=5ms", "objects.size: '5ms' is not a size"),
        ("nodes.service.bandwidth=10Gb/s", "may mean bits"),
        ("nodes.failed=[10]", "nodes.failed: there is no node 10"),
        ("nodes.count=9", "nodes.count: 9 nodes cannot hold"),
        ('nodes.urls=["x"]', "nodes.urls"),
        ("degraded.method=repair", "degraded.method: reed-solomon cannot repair"),
        ("workload.block=5", "workload.block: the data blocks are 0 to 4"),
        ('faults=[{at=1, node=1, action="slow"}]', r"faults\[0\]: slow takes a factor"),
        ("faults=[{at=1, nod=1}]", r"faults\[0\].nod: unknown key; did you mean node"),
        ("workload.arrivals=stepped", "need steps"),
        ("seed", "write it like --set"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(assignment, message):
    with pytest.raises(InputError, match=message):
        load_config(None, parse_overrides([assignment]))


def test_a_syntax_error_names_its_line():
    Path("a.toml").write_text("seed = 1\n[nodes.service]\nmean = 5ms\n")
    with pytest.raises(InputError, match=r"a.toml, line 3: not valid TOML.*in plain quotes"):
        load_config("a.toml")


def test_an_override_takes_the_place_of_its_alternative():
    table = {"workload": {"rate": 5, "requests": 10}}
    workload = load_config(table, {"workload.load": 0.5, "workload.duration": "1min"}).workload
    assert (workload.rate, workload.load, workload.requests, workload.duration) == (
        None,
        0.5,
        None,
        60,
    )
    with pytest.raises(InputError, match="give rate or load, not both"):
        load_config({"workload": {"rate": 5, "load": 0.5}})


def test_an_override_reaches_into_a_list():
    table = {"faults": [{"at": 1, "node": 2, "action": "slow", "factor": 2}]}
    assert load_config(table, {"faults[0].factor": 9}).faults[0].factor == 9


def test_another_policys_option_is_dropped_with_a_warning(caplog):
    assert load_config({"scheduler": {"policy": "MDS", "t": 3}}).scheduler.options == {}
    assert "scheduler.t is ignored" in caplog.text


def test_paths_are_relative_to_the_file_or_to_the_working_directory(tmp_path):
    Path("sub").mkdir()
    Path("sub/a.toml").write_text('[workload.trace]\npath = "t.csv"\n')
    assert load_config("sub/a.toml").workload.trace.path == str(tmp_path / "sub" / "t.csv")
    overridden = load_config("sub/a.toml", {"workload.trace.path": "u.csv"})
    assert overridden.workload.trace.path == str(tmp_path / "u.csv")


def test_a_complete_config_loads_as_itself():
    config = load_config(
        None,
        {
            "scheduler": {"policy": "hedged", "delay": "3ms", "cancel": "NONE"},
            "nodes.overrides": [{"nodes": 1, "service": {"bandwidth": "1GB/s"}}],
            "faults": [{"at": "1s", "node": 0}],
        },
    )
    assert config.scheduler.options == {"delay": 0.003, "cancel": "none"}
    Path("a.toml").write_text(tomli_w.dumps(config.to_dict()))
    Path("result.json").write_text(json.dumps({"config": config.to_dict()}))
    assert load_config("a.toml") == load_config("result.json") == config


@pytest.mark.parametrize("key", ["nodes.service.shape", "workload.burst_factor", "workload.think"])
def test_a_key_with_no_effect_is_pointed_out(caplog, key):
    load_config(load_config().to_dict())
    assert not caplog.text
    load_config({key: 1.5})
    assert f"{key} is ignored: it needs" in caplog.text
