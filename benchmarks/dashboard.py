"""The dashboard in headless Chromium, with 50,000 points drawn while 2,000 a second arrive.

A real server gets the rows from `eigenmap replay`. Each page is timed while idle and while it is
dragged. A frame is a call of requestAnimationFrame, whether or not the map was redrawn. If plotly
is installed, its WebGL scatter plot draws the same stream for comparison. Without a graphics card,
Chromium runs WebGL in software.
"""

import importlib.util
import math
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright
from sklearn.datasets import load_digits

from benchmarks import tables
from tests.service.running import Server

RATE, POINTS = 2000, 50_000
MODELS = Path(__file__).parent.parent / "models"
WINDOW = {"width": 1440, "height": 860}

# The time between frames is an upper bound on the input latency.
RECORD_FRAMES = """() => {
    const gaps = (window.gaps = []);
    let last = performance.now();
    const frame = () => {
        gaps.push(-last + (last = performance.now()));
        if (window.gaps === gaps) requestAnimationFrame(frame);
    };
    requestAnimationFrame(frame);
}"""

# Like the dashboard, it keeps the newest points and draws at most once a frame.
PLOTLY_FEED = """async (most) => {
    const plot = Object.assign(document.createElement("div"), { id: "plot" });
    document.body.replaceChildren(plot);
    const axis = { range: [-15, 15] };
    const layout = { width: 1080, height: 660, dragmode: "pan", xaxis: axis, yaxis: { ...axis } };
    const trace = { type: "scattergl", mode: "markers", x: [], y: [], marker: { size: 2 } };
    await Plotly.newPlot(plot, [trace], layout);
    let waiting = [];
    const feed = new EventSource("/v1/models/digits/events");
    feed.addEventListener("points", ({ data }) => waiting.push(...JSON.parse(data).map));
    const frame = () => {
        const [x, y] = [0, 1].map((column) => [waiting.map((point) => point[column])]);
        if (waiting.length) Plotly.extendTraces(plot, { x, y }, [0], most);
        plot.ariaLabel = `${plot.data[0].x.length} points`;
        waiting = [];
        requestAnimationFrame(frame);
    };
    frame();
}"""


def main(quick: bool) -> None:
    warm_up, seconds = (2, 2) if quick else (POINTS / RATE + 3, 10)
    peer = importlib.util.find_spec("plotly")
    pages = [("eigenmap", 1), ("eigenmap", 2), *([("plotly", 1)] if peer else [])]
    results = []
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        data = save_rows(Path(folder), int(RATE * (warm_up + 2 * seconds + 30)))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, ratio in pages:
            page = browser.new_page(viewport=WINDOW, device_scale_factor=ratio)
            with Server(MODELS) as server, closing(page):
                open_plotly(page, server.url) if name == "plotly" else page.goto(server.url)
                command = [sys.executable, "-m", "eigenmap", "replay", data, "--model=digits"]
                flags = [f"--url={server.url}", f"--rate={RATE}"]
                with subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL) as replay:
                    try:
                        page.wait_for_timeout(1000 * (warm_up + 2))
                        for action in ("watched", "dragged"):
                            measures = measure(page, server, seconds, action == "dragged")
                            results.append({"page": name, "pixel ratio": ratio, "while": action})
                            results[-1] |= measures
                    finally:
                        replay.terminate()
    tables.report("dashboard", results)


def save_rows(folder: Path, count: int) -> str:
    """Digits with a little noise, so that no two have the same position."""
    rng, (digits, _) = np.random.default_rng(0), load_digits(return_X_y=True)
    rows = rng.choice(digits, count) + rng.normal(0, 0.7, (count, digits.shape[1]))
    np.save(folder / "rows.npy", rows.astype(np.float32))
    return str(folder / "rows.npy")


def open_plotly(page: Page, url: str) -> None:
    from plotly.offline import get_plotlyjs

    page.goto(f"{url}/docs")  # any page of the server's that has no content policy
    page.add_script_tag(content=get_plotlyjs())
    page.evaluate(PLOTLY_FEED, POINTS)


def measure(page: Page, server: Server, seconds: float, drag: bool) -> dict[str, object]:
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy() -> float:
        metrics = devtools.send("Performance.getMetrics")["metrics"]
        return next(entry["value"] for entry in metrics if entry["name"] == "TaskDuration")

    points = int(page.get_attribute("#plot", "aria-label").split()[0].replace(",", ""))
    page.evaluate(RECORD_FRAMES)
    started, busy_before, rows_before = time.monotonic(), busy(), rows_placed(server)
    if drag:
        page.mouse.move(500, 400)
        page.mouse.down()
        while (elapsed := time.monotonic() - started) < seconds:
            page.mouse.move(500 + 40 * math.sin(3 * elapsed), 360 + 40 * math.cos(3 * elapsed))
        page.mouse.up()
    else:
        page.wait_for_timeout(1000 * seconds)
    gaps, elapsed = np.array(page.evaluate("window.gaps")), time.monotonic() - started
    return {
        "points": points,
        "rows/s": round((rows_placed(server) - rows_before) / elapsed),
        "frames/s": len(gaps) / elapsed,
        "frame gap p95, ms": float(np.quantile(gaps, 0.95)),
        "longest, ms": float(gaps.max()),
        "main thread busy": f"{(busy() - busy_before) / elapsed:.0%}",
    }


def rows_placed(server: Server) -> float:
    return server.metric("eigenmap_rows_total")


if __name__ == "__main__":
    main("--quick" in sys.argv)
