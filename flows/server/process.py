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
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

_USUAL_PORT, _STOP_SECONDS = 4200, 8


def _listen(port: int) -> socket.socket:
    if port == 0 and not os.environ.get("PREFECT__SERVER_EPHEMERAL"):
        try:
            return socket.create_server(("127.0.0.1", _USUAL_PORT))
        except OSError:
            pass
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        sys.exit(f"Cannot listen on port {port}: {error}. Give another --port.")


def _stop_with_parent(stops: list[Callable[[], None]]) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    for stop in stops:
        stop()
        time.sleep(_STOP_SECONDS)
    os._exit(0)


async def _prepare_database(home: Path) -> None:
    """Create or upgrade the database. Servers that start together take turns, or both would fail."""
    import locket
    from prefect.server.database import provide_database_interface

    home.mkdir(parents=True, exist_ok=True)
    with locket.lock_file(str(home / "mlstats.lock")):
        await provide_database_interface().create_db()


async def _serve(listener: socket.socket, stops: list[Callable[[], None]], parent: TextIO) -> None:
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    server = uvicorn.Server(uvicorn.Config(create_app(), log_level="error", lifespan="on"))
    stops.append(lambda: setattr(server, "should_exit", True))  # from here on, let a migration finish
    await _prepare_database(get_current_settings().home)
    serving = asyncio.create_task(server.serve([listener]))
    while not (server.started or serving.done()):
        await asyncio.sleep(0.01)
    gc.freeze()
    gc.enable()
    if server.started:
        print(os.environ["PREFECT_UI_API_URL"], file=parent, flush=True)
    await serving


def main(port: int) -> None:
    """Serve Prefect's API on a port of loopback; 0 chooses one."""
    gc.disable()  # until the imports are done
    parent, sys.stdout, listener = sys.stdout, sys.stderr, _listen(port)
    stops: list[Callable[[], None]] = []
    threading.Thread(target=_stop_with_parent, args=(stops,), daemon=True).start()
    os.environ["PREFECT_UI_API_URL"] = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    os.environ.setdefault(
        "PREFECT_UI_STATIC_DIRECTORY", str(home / "ui")
    )  # the installation may be read-only
    asyncio.run(_serve(listener, stops, parent))
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]))
