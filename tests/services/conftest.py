"""Real services on loopback, which `make test-services` starts and stops. `make test` leaves these out."""

from tests.tasks.conftest import chunks, expected, folder  # noqa: F401
