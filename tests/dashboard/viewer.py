"""A page object for the dashboard, which checks only its pixels, text and downloads."""

import io
from base64 import b64decode

import numpy as np
import pandas as pd
from matplotlib.image import imread
from playwright.sync_api import expect
from scipy import ndimage

from tests.service.running import PATIENCE, eventually

expect.set_options(timeout=1000 * PATIENCE)

ALARM = (0xD9, 0x2D, 0x13)


class Viewer:
    """`errors` has every console error, and every request that went to another server."""

    def __init__(self, page, url, model, size):
        self.page, self.errors = page, []
        record, origin = self.errors.append, "/".join(url.split("/")[:3]) + "/"
        self._listeners = {
            "pageerror": lambda error: record(error.stack),
            "console": lambda line: line.type in ("error", "warning") and record(line.text),
            "request": lambda sent: origin not in sent.url and record(sent.url),
        }
        for event, listener in self._listeners.items():
            page.on(event, listener)
        page.set_default_timeout(1000 * PATIENCE)
        page.set_viewport_size({"width": size[0], "height": size[1]})
        page.goto(url + (f"/?model={model}" if model else ""))

    def leave(self):
        """Stop recording errors, and reset the tab for the next test."""
        for event, listener in self._listeners.items():
            self.page.remove_listener(event, listener)
        self.page.evaluate("localStorage.clear()")
        self.page.mouse.move(0, 0)
        self.page.goto("about:blank")

    def expect_text(self, selector, text):
        expect(self.page.locator(selector)).to_be_visible()
        expect(self.page.locator(selector)).to_contain_text(text)

    def expect_rows(self, count):
        label = f"{count:,} placed row{'s' * (count != 1)} on the training map"
        expect(self.page.locator("#plot")).to_have_attribute("aria-label", label)

    def press(self, *keys):
        self.page.focus("#plot")
        for key in keys:
            self.page.keyboard.press(key)
            self.wait_for_frame()

    def wait_for_frame(self):
        self.page.evaluate(
            "new Promise(f => requestAnimationFrame(() => requestAnimationFrame(f)))"
        )

    def pixels(self):
        """[height, width, 3] of the canvas, from 0 to 255."""
        self.wait_for_frame()
        address = self.page.evaluate("document.getElementById('plot').toDataURL()")
        return np.round(255 * imread(io.BytesIO(b64decode(address.split(",")[1])))[..., :3])

    def red_pixels(self):
        """[n, 2] positions of the pixels in the colour of novel rows."""
        return np.argwhere(self._is_red())[:, ::-1]

    def _is_red(self):
        return (np.abs(self.pixels() - ALARM) < [30, 70, 70]).all(axis=2)

    def boxes(self, selector):
        """The text of each element, with its [left, top, right, bottom] on the canvas."""
        self.wait_for_frame()
        script = """elements => elements.map(element => {
            const { x, y } = document.getElementById("plot").getBoundingClientRect();
            const { left, top, right, bottom } = element.getBoundingClientRect();
            return [element.textContent, [left - x, top - y, right - x, bottom - y]];
        })"""
        found = self.page.eval_on_selector_all(selector, script)
        return [(text, np.array(box)) for text, box in found]

    def novel_marks(self, count):
        """[count, 2] positions of the red marks on the canvas, from left to right."""

        def found():
            red = self._is_red()
            numbers, total = ndimage.label(red)
            return total == count and ndimage.center_of_mass(red, numbers, range(1, count + 1))

        return np.array(sorted((x, y) for y, x in eventually(found)))

    def point_at(self, x, y):
        box = self.page.locator("#plot").bounding_box()
        self.page.mouse.move(box["x"] + x, box["y"] + y)

    def drag(self, first, *rest):
        self.point_at(*first)
        self.page.mouse.down()
        for point in rest:
            self.point_at(*point)
        self.page.mouse.up()

    def download(self, button):
        with self.page.expect_download() as started:
            self.page.click(button)
        return pd.read_csv(started.value.path(), dtype={"id": str, "given_label": str})
