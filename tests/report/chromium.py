"""Opening a saved page in real Chromium, with no network."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageColor
from playwright.sync_api import sync_playwright

PROGRAM = shutil.which("chromium") or shutil.which("chromium-browser")
DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 750}, "is_mobile": True, "has_touch": True}


@contextmanager
def launched():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=PROGRAM)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, path, **device):
    """Yield the page, and fail if it asked for anything beyond its own file or a script went wrong."""
    faults = []

    def note_request(request):
        if request.url != path.as_uri() and not request.url.startswith("data:"):
            faults.append(f"request for {request.url}")

    with browser.new_context(offline=True, **(device or DESKTOP)) as context:
        page = context.new_page()
        page.on("request", note_request)
        page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.goto(path.as_uri())
        yield page
    assert not faults, faults


def picture(page):
    """The map's pixels, without the controls and markers that lie over it."""
    hidden = ".leaflet-control-container, .leaflet-marker-pane { display: none }"
    image = page.locator(".leaflet-container").first.screenshot(style=hidden)
    return np.asarray(Image.open(io.BytesIO(image)).convert("RGB"), dtype=int)


def pixels_of(image, colour):
    return np.argwhere(np.abs(image - ImageColor.getrgb(colour)).max(axis=2) < 12)
