"""`mdsq serve`."""

from emulator.cli.options import Announce, Host, NoAuth, Port, Scenario, takes_scenario
from emulator.cli.output import announce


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
                announce(
                    cluster.url,
                    f"serving at {cluster.url}; the live page is {cluster.url}/-/",
                    json,
                )
                await asyncio.wait([waiting])
            if not waiting.cancelled():
                waiting.result()

    asyncio.run(until_signalled())
