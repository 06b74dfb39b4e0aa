from tests.tasks.conftest import chunks, expected, folder, no_report  # noqa: F401
