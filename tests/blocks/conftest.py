import os

import pytest


def pytest_pycollect_makemodule():
    """These modules import GNU Radio as they load, which is too soon for the ``gnuradio`` fixture."""
    if not os.environ.get("CRTPULSE_REQUIRE_GNURADIO"):
        pytest.importorskip("gnuradio.gr", exc_type=ImportError)
