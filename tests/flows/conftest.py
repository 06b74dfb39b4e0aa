from tests.tasks.conftest import expected, folder  # noqa: F401
