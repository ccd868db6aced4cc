from pathlib import Path

from emulator.files import write_file
from tests.support import simulate

NAME = "<img src=x onerror=alert(1)> $\\frac$ 日本"


def test_the_report_is_whole_self_contained_and_keeps_names_as_text(mdsq, page):
    runs = {
        NAME: simulate(code={"n": 3, "k": 2}, workload={"rate": 0.5}),
        "faulty": simulate(faults=[{"at": 500, "node": 1}]),
        "dead": simulate({"nodes.failed": list(range(10))}),
    }
    for name, result in runs.items():
        Path(name).mkdir()
        write_file(Path(name, "result.json"), result.to_json())
    assert mdsq("report", *runs, "--out", "side.html").status == 0
    for plot in "latency", "tail", "occupancy", "utilisation", "timeline-2":
        assert Path(f"side-plots/{plot}.png").read_bytes().startswith(b"\x89PNG")
        assert "<svg" in Path(f"side-plots/{plot}.svg").read_text()

    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(Path("side.html").resolve().as_uri())
    assert [url for url in requested if not url.startswith("data:")] == [page.url]
    assert page.locator("h2").all_inner_texts() == list(runs)
    assert page.locator(".verdict b").all_inner_texts() == [
        "consistent",
        "not-applicable",
        "not-applicable",
    ]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert "fail node 1" in page.inner_text("body")
