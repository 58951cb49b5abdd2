"""A tab of headless Chromium."""

import os
import shutil

import pytest
from selenium import webdriver


@pytest.fixture(scope="module")
def chromium():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver on PATH (Debian: chromium, chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    for flag in ("headless", "no-first-run", *(f"disable-{each}" for each in quiet)):
        options.add_argument(f"--{flag}")
    options.add_argument("--window-size=1200,900")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses to start as root otherwise
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


class Tab:
    def __init__(self, session, path):
        self.session, self.path = session, path

    def open(self, html):
        self.path.write_text(html, encoding="utf-8")
        self.session.get(self.path.as_uri())

    def each(self, selector, field="textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => e.{field})"
        return self.session.execute_script(script, selector)

    def find(self, selector):
        return self.session.find_element("css selector", selector)

    def column(self, number):
        return self.each(f"tbody td:nth-child({number})")


@pytest.fixture
def tab(chromium, tmp_path):
    yield Tab(chromium, tmp_path / "plan.html")
    # Script errors, SVG that cannot be drawn and refused requests all end up in this log.
    assert chromium.get_log("browser") == []
