import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Parallel test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data with known answers."""
    folder = os.environ.get("LMIKIT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set LMIKIT_REFERENCE_DATA to the folder of reference data")
    return Path(folder)
