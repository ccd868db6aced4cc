"""The commands that stay up: `serve` and `node`."""

from typing import Annotated

import typer

from emulator.cli.options import Scenario, parsed, takes_scenario
from emulator.cli.output import tell

Host = Annotated[
    str, typer.Option(metavar="ADDRESS", help="Any but loopback needs MDSQ_TOKEN, or --no-auth.")
]
Port = Annotated[int, typer.Option("--port", metavar="PORT", help="0 takes any free one.")]
NoAuth = Annotated[
    bool, typer.Option("--no-auth", help="Let anyone who can reach the port do anything.")
]
Announce = Annotated[
    bool, typer.Option("--json", help='Print {"url": ...} on stdout once it is up.')
]


def _announce(url: str, message: str, as_json: bool) -> None:
    if as_json:
        print(f'{{"url": "{url}"}}', flush=True)
    else:
        tell(message)


@takes_scenario
def serve(
    scenario: Scenario,
    host: Host = "127.0.0.1",
    port: Port = 9000,
    no_auth: NoAuth = False,
    json: Announce = False,
) -> None:
    """Keep a cluster up behind an S3-style API. Objects live in memory only.

    Example: mdsq serve --port 9000 --service 10ms
    """
    import asyncio

    from emulator.cli.signals import on_signal
    from emulator.http import server
    from emulator.http.guard import token_from_environment

    config = scenario.load()

    async def until_signalled() -> None:
        async with server.serve(
            config, host=host, port=port, token=token_from_environment(), no_auth=no_auth
        ) as cluster:
            waiting = asyncio.ensure_future(cluster.wait())
            with on_signal(waiting.cancel):
                _announce(
                    cluster.url,
                    f"serving at {cluster.url}; the live page is {cluster.url}/-/",
                    json,
                )
                await asyncio.wait([waiting])
            if not waiting.cancelled():
                waiting.result()

    asyncio.run(until_signalled())


def node(
    host: Host = "127.0.0.1",
    port: Port = 9001,
    memory_limit: Annotated[
        str, typer.Option(metavar="BYTES", help="The most that it stores.")
    ] = "4GiB",
    no_auth: NoAuth = False,
    json: Announce = False,
) -> None:
    """Run one storage node, for a cluster's nodes.urls.

    Example: mdsq node --port 9001
    """
    from emulator.children import follow_parent

    follow_parent()

    import asyncio
    import gc

    from emulator.cli.signals import on_signal
    from emulator.config.fields import Size
    from emulator.http.guard import Guard, token_from_environment
    from emulator.http.listening import bind, listening, url_of
    from emulator.http.node import NodeServer

    limit = parsed("--memory-limit", Size, memory_limit)

    async def until_signalled() -> None:
        with bind(host, port) as listener:
            server, stop = (
                NodeServer(Guard(listener, token_from_environment(), no_auth), limit),
                asyncio.Event(),
            )
            async with listening(listener, server.handle):
                with on_signal(stop.set):
                    gc.freeze()  # or a full collection would stall a fetch for tens of milliseconds
                    _announce(url_of(listener), f"node at {url_of(listener)}", json)
                    await stop.wait()

    asyncio.run(until_signalled())
