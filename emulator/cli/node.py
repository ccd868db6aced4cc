"""`mdsq node`."""

from typing import Annotated

import typer

from emulator.cli.options import Announce, Host, NoAuth, Port, parsed
from emulator.cli.output import announce


def node(
    host: Host = "127.0.0.1",
    port: Port = 9001,
    memory_limit: Annotated[
        str, typer.Option(metavar="BYTES", help="The most bytes that it stores.")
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
                    announce(url_of(listener), f"node at {url_of(listener)}", json)
                    await stop.wait()

    asyncio.run(until_signalled())
