import os

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# These start first, so that no worker is left alone with one of them at the end.
SLOWEST = [
    "tests/flows/test_prefect.py",
    "tests/tasks/test_crashes.py",
    "tests/tasks/test_started_clusters.py",
    "tests/tasks/test_scheduler.py",
    "tests/docs/test_examples.py",
    "tests/flows/test_demo.py",
]


def pytest_collection_modifyitems(items):
    ranks = {path: rank for rank, path in enumerate(SLOWEST)}
    items.sort(key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))
