"""Opens a page in the machine's own Chromium, without a screen."""

import shutil
from typing import NamedTuple

import pytest


class Opened(NamedTuple):
    title: str
    errors: list[str]
    requests: list[str]  # for anything but the page itself
    image_widths: list[int]


def opened_in_chromium(path):
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or pytest.skip("needs chromium on the PATH")
    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        # No name resolves, so the browser's own housekeeping cannot reach out either.
        browser = driver.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        others = [url for url in requests if url != path.as_uri() and not url.startswith("data:")]
        return Opened(page.title(), errors, others, widths)
