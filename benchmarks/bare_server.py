"""The peer for `serve`: an aiohttp handler that sends 64 KiB and does nothing else."""

import json
import os
import socket

from aiohttp import web

BODY = os.urandom(64 * 2**10)


async def handle(request: web.Request) -> web.Response:
    return web.Response(body=BODY)


if __name__ == "__main__":
    app, listener = web.Application(), socket.create_server(("127.0.0.1", 0))
    app.router.add_get("/data/{key}", handle)
    print(json.dumps({"url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), flush=True)
    web.run_app(app, sock=listener, access_log=None, print=None)
