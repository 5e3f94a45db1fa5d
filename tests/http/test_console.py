"""The console, in headless Chromium. SCREENSHOTS names a folder to keep pictures of it in."""

import os

import numpy as np
import pytest
from daemon import DATA, npy, until

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=document.title='ran'>"
INKED_PIXELS = """
    const canvas = document.querySelector(arguments[0]);
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, at) => at % 4 === 3 && value).length;
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    options = webdriver.ChromeOptions()
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--disable-gpu"):
        options.add_argument(flag)
    options.add_argument("--disable-background-networking")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    downloads = tmp_path_factory.mktemp("downloads")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    with webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options) as chrome:
        chrome.implicitly_wait(60)
        chrome.downloads = downloads
        yield chrome


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, daemon, place="", width=1200, scheme="light"):
        size = {"width": width, "height": 760, "deviceScaleFactor": 1, "mobile": False}
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        self.browser.get("about:blank")
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        self.browser.get(f"{daemon.url}/#/{place}")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def press(self, text):
        self.browser.find_element("xpath", f"//button[text()='{text}']").send_keys("\n")

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def shows(self, text):
        until(lambda: text in self.run("return document.body.innerText"))

    def inked(self, selector):
        self.find(selector)
        return self.run(INKED_PIXELS, selector)

    def plotted(self):
        """The number of points in each dataset of the first chart, by label."""
        self.find(".chart canvas")
        return dict(
            self.run(
                "return Chart.getChart(document.querySelector('.chart canvas'))"
                ".data.datasets.map((set) => [set.label, set.data.length])"
            )
        )

    def keep(self, name):
        assert self.run("return document.documentElement.scrollWidth <= innerWidth")
        if "SCREENSHOTS" in os.environ:
            self.browser.save_screenshot(f"{os.environ['SCREENSHOTS']}/{name}.png")


@pytest.fixture
def page(browser):
    yield Page(browser)
    log = browser.get_log("browser")
    assert not [entry for entry in log if entry["source"] in ("javascript", "security")]
    browser.get("about:blank")


def test_a_file_becomes_an_embedding_by_keyboard(page, start):
    daemon = start()
    page.open(daemon)
    page.shows("None yet")
    page.find("input[type=file]").send_keys(str(DATA / "iris.csv"))
    page.shows("--data-binary @iris.csv")
    page.keep("upload")
    page.press("Fit")
    page.shows("virginica")
    page.shows("Scree plot")
    until(lambda: page.inked(".scatter") > 2000)
    page.keep("embedding")
    whole = page.inked(".scatter")
    page.find(".scatter").send_keys("+++++")
    until(lambda: page.inked(".scatter") < whole / 2)
    page.press("Download CSV")
    saved = page.browser.downloads / "iris-pca.csv"
    expected = daemon.get("/v1/models/iris-pca/embedding", format="csv").body
    until(lambda: saved.exists() and saved.read_bytes() == expected)


def test_a_dropped_bad_file_is_explained(page, api):
    page.open(api)
    drop = """
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([arguments[1]], "typo.csv"));
        arguments[0].dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
    """
    page.run(drop, page.find(".drop"), "a,b\n1,2\n3,4\n5,6\n7,8O\n9,1\n")
    page.press("Fit")
    assert "8O" in page.find(".error").text


def test_a_fit_shows_progress_and_is_cancelled(page, start):
    daemon = start()
    rows = npy(np.random.default_rng(0).normal(size=(300, 4)))
    daemon.put("/v1/models/long?kind=tsne&method=exact&max_iter=1000000&wait=0", rows)
    page.open(daemon, "models/long")
    until(lambda: float(page.find("progress").get_attribute("value")) > 0)
    page.press("Cancel")
    page.shows("The fit was cancelled")


def test_a_filter_moves_live_in_the_dark(page, start):
    daemon = start()
    definition = {"preset": "constant_velocity", "q": 0.05, "R": 9, "gate": 0.999}
    daemon.put("/v1/filters/tank", definition)
    page.open(daemon, "filters/tank", scheme="dark")
    page.shows("No observations yet")
    readings = 50 + 20 * np.sin(np.arange(200) / 25) + np.random.default_rng(1).normal(0, 3, 200)
    readings[120] += 40
    daemon.post("/v1/filters/tank/observations", readings)
    page.shows("step 200")
    assert page.plotted() == {"x_0": 200, "readings of z_0": 199, "rejected": 1} | {
        "": 200,
        "95% band": 200,
    }
    assert page.run("return getComputedStyle(document.body).backgroundColor") == "rgb(17, 22, 29)"
    page.keep("filter")


@pytest.mark.parametrize("width", [1200, 380])
def test_a_forecast_has_history_and_fan(page, start, width):
    daemon = start()
    daemon.put("/v1/filters/nile", {"preset": "level", "R": 15099, "q": 1469})
    daemon.put("/v1/models/iris", DATA / "iris.csv", kind="umap")
    daemon.put("/v1/models/airline", DATA / "airpassengers.csv", kind="arima", transform="log")
    page.open(daemon, "models/airline", width=width)
    plotted = page.plotted()
    assert (plotted["observed"], plotted["forecast"], plotted["80% and 95% bands"]) == (144, 24, 24)
    page.keep(f"forecast-{width}")


def test_seventy_thousand_points_and_labels_that_stay_text(page, api, name):
    random = np.random.default_rng(2)
    classes = random.integers(0, 3, 70_000)
    points = random.normal(size=(70_000, 2)) + 4 * np.eye(3, 2)[classes]
    labels = [("a", "b", MARKUP)[each] for each in classes]
    data = {"x": points[:, 0], "y": points[:, 1], MARKUP: labels}
    api.put(f"/v1/models/{name}", {"kind": "pca", "data": data})
    page.open(api, f"models/{name}")
    page.shows("70,000 points")
    page.shows(MARKUP)
    until(lambda: page.inked(".scatter") > 20_000)
    assert page.run("return [document.images.length, document.title]") == [0, "latentd"]
    page.keep("large")


def test_msvd_curves_and_the_reference(page, api, name):
    api.put(f"/v1/models/{name}", DATA / "iris.csv", kind="msvd")
    page.open(api, f"models/{name}")
    page.shows("Singular values by radius")
    page.keep("msvd")
    page.open(api, "reference")
    page.shows("POST /v1/filters/{name}/observations")
    page.browser.find_element("xpath", "//summary[code='umap']").send_keys("\n")
    page.shows("min_dist")
    page.keep("reference")
    page.open(api, "models/absent")
    assert "no model" in page.find(".error").text


def test_it_asks_for_the_token(page, start, tmp_path):
    (tmp_path / "tokens").write_text("right\n")
    page.open(start("--token-file", tmp_path / "tokens"))
    page.shows("needs a token")
    page.find("#token").send_keys("wrong\n")
    page.shows("not known")
    page.find("#token").send_keys("right\n")
    page.shows("Bearer $TOKEN")
