"""The guides are followed step by step, and what the pages say of the results is checked."""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest

import emulator
from emulator.report import page as report_page
from tests.reference import ROOT
from tests.test_docs import blocks, doc

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _without_plots(monkeypatch):
    monkeypatch.setattr(report_page, "write", lambda *arguments, **content: None)


def commands(page, language="console"):
    text = "".join(blocks(ROOT / "docs" / f"{page}.md", language)).replace("\\\n", "")
    return [shlex.split(line.removeprefix("$"))[1:] for line in text.splitlines()]


def printed(mdsq, words):
    done = mdsq(*words)
    assert done.status == 0, done.err
    return done.out


def rows(folder):
    with Path(folder, "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_model_your_cluster(mdsq):
    Path("cluster.toml").write_text("\n".join(blocks(ROOT / "docs" / "your-cluster.md", "toml")))
    steps = commands("your-cluster")
    nvme = shlex.join(next(words for words in steps if "fork-join" in words))
    steps += [shlex.split(nvme.replace("fork-join --set scheduler.cancel=none", "systematic"))]
    out = "".join(printed(mdsq, words) for words in steps)
    quoted = re.findall(r"\b\d+\.\d+ (?:ms|us)|6\.75", doc("your-cluster"))
    assert len(quoted) >= 5
    assert not [figure for figure in quoted if figure not in out]
    assert len(emulator.load_result("results/cluster").phases) == 4
    best = {r["objects.size"]: r["variant"] for r in rows("results/lrc") if r["standing"] == "best"}
    assert [variant == "3 replicas" for variant in best.values()] == [True, False]


def test_write_a_policy(mdsq, monkeypatch):
    path = ROOT / "docs" / "your-policy.md"
    (source,) = blocks(path, "python")
    Path("newest_first.py").write_text(source)
    monkeypatch.syspath_prepend(Path.cwd())
    session, names = "".join(blocks(path, "pycon")).replace(">>> ", ""), {}
    exec(f"from newest_first import NewestFirst\n{session}", names)
    oldest, newest = names["rows"]
    assert newest["p99_ratio_ci95_low"] > 1
    assert newest["p50_seconds"] < oldest["p50_seconds"]
    for words in commands("your-policy"):
        printed(mdsq, words)
    assert float(rows("results/newest")[1]["p99_ratio"]) == pytest.approx(newest["p99_ratio"])

    exec(source.replace("                return\n", ""), names)
    with pytest.raises(Exception, match=r"request \d+ .*node \d+.*seed=\d+"):
        names["check_policy"](names["NewestFirst"])


def test_fit_it_to_measurements(mdsq):
    """An emulated store stands in for the one that the guide puts a load on."""
    Path("cluster.toml").write_text(blocks(ROOT / "docs" / "fitting.md", "toml")[0])
    gentle, brisk, fit, ask, *_ = commands("fitting")
    store = ["run", "cluster.toml", "--clock", "virtual", "--set", "run.payload=false"]
    store += ["--service", "12ms", "--set", "frontend.overhead=3ms"]
    for load in gentle, brisk:
        settings = dict(zip(load[2::2], load[3::2], strict=True))
        duration = f"workload.duration={settings.pop('--duration')}"
        printed(mdsq, [*store, "--set", duration, "--records", *sum(settings.items(), ())])
    assert "It fits" in printed(mdsq, fit)
    predicted, true = (
        json.loads(printed(mdsq, [*words, "--json"]))["latency_seconds"]["mean"]
        for words in (ask, [*store, *ask[2:], "--set", "workload.requests=100000"])
    )
    assert predicted == pytest.approx(true, rel=0.1)


def test_the_table_of_degraded_reads(mdsq):
    first, *runs = (words for words in commands("faults", "sh") if "degraded-reads" in words[1])
    printed(mdsq, first)
    table = re.findall(r"\| ([\d.]+) s \+/- [\d.]+% \| ([\d.]+) to ([\d.]+) s", doc("faults"))
    results = [json.loads(printed(mdsq, [*words, "--json"])) for words in runs]
    found = sorted(
        (r["latency_seconds"]["mean"], *r["bounds"]["mean_latency_seconds"].values())
        for r in results
    )
    assert len(found) == len(table) == 3
    for shown, figures in zip(sorted(table), found, strict=True):
        assert shown == tuple(
            f"{value:.{len(text) - 2}f}" for text, value in zip(shown, figures, strict=True)
        )


def test_where_redundant_reads_help_and_hurt(mdsq):
    for words in commands("policies", "sh")[:3]:
        printed(mdsq, words)

    def ratios(folder, cancel):
        """The p99 as a multiple of least-loaded's, at each load from 0.1 upwards."""
        found = rows(f"results/{folder}")
        return [float(r["p99_ratio"]) for r in found if r["variant"].endswith(f"cancel {cancel}")]

    def hurts_from(folder, cancel):
        hurts = [ratio > 1 for ratio in ratios(folder, cancel)]
        assert hurts == sorted(hurts)
        return (hurts.index(True) + 1) / 10 if any(hurts) else None

    text = " ".join(doc("policies").split())
    assert max(ratios("exponential", cancel)[0] for cancel in ("all", "queued", "none")) < 2 / 3
    assert hurts_from("exponential", "all") is None
    assert f"it hurts from a load of {hurts_from('exponential', 'queued')} upwards" in text
    assert f"It then hurts from a load of {hurts_from('exponential', 'none')}," in text
    assert f"it stops helping at a load of {hurts_from('shifted', 'all')} even when" in text


def test_the_table_of_where_the_paper_stops():
    table = re.findall(r"^\| \((\d+),(\d+)\) \| ([\d.]+) \| (.*) \|$", doc("paper"), re.MULTILINE)
    assert len(table) == 6
    for n, k, load, cells in table:
        base = {"code": {"n": int(n), "k": int(k)}, "nodes.service.mean": 1}
        base |= {"workload.rate": float(load) * int(n) / int(k), "analysis.tolerance": 0.002}
        least, both, most = (
            emulator.bounds(
                {**base, "scheduler": scheduler, "run.payload": False}
            ).mean_latency_seconds
            for scheduler in ({"policy": "mkmn", "t": 1}, {}, {"policy": "reservation", "t": 3})
        )
        shown = [float(figure) for figure in re.findall(r"[\d.]+", cells)]
        assert shown == [
            float(f"{x:.3g}") for x in (least.lower, both.lower, both.upper, most.upper)
        ]
