"""The script of a server process: it prints its address when ready, and stops when its input closes.

Input closes however the parent ends, so even a killed run leaves no server behind.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any, TextIO

from flows.server.home import own_folder

_USUAL_PORT = 4200
_STOP_SECONDS = 8
_SETTLE_SECONDS = 0.5


def _listen(role: str, port: int) -> socket.socket:
    if port == 0 and role != "embedded":
        with suppress(OSError):
            return socket.create_server(("127.0.0.1", _USUAL_PORT))
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        sys.exit(f"Cannot listen on port {port}: {error}. Give another --port.")


def take_input() -> int:
    """Move standard input to another descriptor.

    On Windows, a thread that waits on the standard one blocks every library that is loaded meanwhile.
    """
    moved = os.dup(0)
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return moved


def _record_crashes() -> None:
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.server.leases import close_abandoned_runs

    time.sleep(_SETTLE_SECONDS)  # for the parent's lease to lapse, and its last events to be stored
    with temporary_settings({PREFECT_API_URL: os.environ["PREFECT_UI_API_URL"]}):
        close_abandoned_runs()


def _stop_with_parent(pipe: int, servers: list[Any]) -> None:
    asked = False
    while os.read(pipe, 64):
        asked = True
    for server in servers:
        if server.started and not asked:  # the parent was killed
            with suppress(Exception):  # the next command tries again
                _record_crashes()
        server.should_exit = True
        time.sleep(_STOP_SECONDS)
    os._exit(0)


async def _serve(role: str, listener: socket.socket, servers: list[Any], parent: TextIO) -> None:
    import locket
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=role == "embedded", final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))
    # Starting creates or upgrades the database. Servers that start together take turns, or both would fail.
    with locket.lock_file(str(own_folder() / "start.lock")):
        servers.append(server)  # from here on, let a migration finish
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.01)
    gc.freeze()
    gc.enable()
    if server.started:
        print(os.environ["PREFECT_UI_API_URL"], file=parent, flush=True)
    await serving


def main(role: str, port: int) -> None:
    """Serve Prefect's API on a port of loopback; 0 chooses one."""
    gc.disable()  # until the imports are done
    parent = sys.stdout
    sys.stdout = sys.stderr
    listener = _listen(role, port)
    servers: list[Any] = []
    threading.Thread(target=_stop_with_parent, args=(take_input(), servers), daemon=True).start()
    port = listener.getsockname()[1]
    os.environ["PREFECT_UI_API_URL"] = f"http://127.0.0.1:{port}/api"
    os.environ["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = f"http://127.0.0.1:{port},http://localhost:{port}"
    asyncio.run(_serve(role, listener, servers, parent))
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
