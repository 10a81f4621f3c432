import os
import re
import shutil

import pytest

# With these, Chromium asks nothing of the network.
QUIET = (
    "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
)


@pytest.fixture(scope="module")
def browser(missing):
    """Debian's Chromium. Naming its driver keeps Selenium from fetching one."""
    from selenium import webdriver

    options, driver = webdriver.ChromeOptions(), shutil.which("chromedriver")
    if not (driver and shutil.which("chromium")):
        missing("chromium and chromium-driver")
    options.binary_location = shutil.which("chromium")
    for flag in ["--headless", "--disable-gpu", "--disable-dev-shm-usage", *QUIET.split()]:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as made:
        made.set_window_size(1280, 900)
        yield made


@pytest.fixture
def serve(spawn):
    """Start a command that serves the page, and give its process and the page's address."""

    def start(*words, port=0):
        process = spawn("-m", "crtpulse_cli", *words, "--web", port)
        return process, re.search(r"http://\S+/", process.stderr.readline())[0]

    return start
