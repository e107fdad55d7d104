import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

OUTSIDE_DATA = Path(os.environ.get("TONETRAIL_TEST_DATA", Path(__file__).parents[2] / "shared"))


def _outside(name):
    if not (OUTSIDE_DATA / name).is_dir():
        pytest.skip(f"needs the '{name}' recordings, which are not ours to ship; set TONETRAIL_TEST_DATA")
    return OUTSIDE_DATA / name


@pytest.fixture(scope="session")
def real():
    return _outside("real")


@pytest.fixture(scope="session")
def fieldset():
    return _outside("fieldset")


@pytest.fixture(scope="session")
def tonetrail():
    """Runs the command as a user would, and holds it to showing no traceback."""

    def run(*arguments, succeeds=True, **options):
        call = [sys.executable, "-m", "host_tools.cli.main", *map(str, arguments)]
        done = subprocess.run(call, capture_output=True, encoding="utf-8", timeout=600, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode == 0) == succeeds, done.stderr
        return done

    return run
