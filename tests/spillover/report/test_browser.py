"""The reports in a real browser: nothing overflows or overlaps, nothing is fetched, and the findings come first."""

import os
import shutil

import pytest

import spillover
from tests.spillover.report.results import NAMES, wide_result, zones_result
from tests.support import ROOT, demcmc, real_data

pytestmark = pytest.mark.system

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FLAWS = """
const flaws = [], all = query => [...document.querySelectorAll(query)], box = e => e.getBoundingClientRect();
const where = e => e.closest("figure").id;
const root = document.documentElement;
if (root.scrollWidth > root.clientWidth) flaws.push("the page scrolls sideways");
if (performance.getEntriesByType("resource").length || all("#x").length
    || all("script").length > all(".explorer").length) flaws.push("foreign content");
for (const link of all("nav a")) if (!document.querySelector(link.hash)) flaws.push("dead link " + link.hash);
for (const table of all(".scroll"))
  if (arguments[0] && table.scrollWidth > table.clientWidth) flaws.push("cut table " + where(table));
for (const svg of all(".panels svg")) {
  const frame = box(svg), texts = [...svg.querySelectorAll("text")].filter(e => e.textContent).map(box);
  if (![...svg.querySelectorAll("path[clip-path], [clip-path] *")].some(e => box(e).width > 0))
    flaws.push("empty panel in " + where(svg));
  texts.forEach((a, i) => {
    if (a.left < frame.left - 10 || a.right > frame.right + 10) flaws.push("stray label in " + where(svg));
    for (const b of texts.slice(i + 1))
      if (a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 2 && b.top < a.bottom - 2)
        flaws.push("labels overlap in " + where(svg));
  });
}
if (/\\b(nan|NaN|None|inf)\\b/.test(document.body.innerText)) flaws.push("a raw missing value");
return flaws;
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    from selenium import webdriver

    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in [
        *FLAGS,
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def opened(browser, page, tables_fit=True):
    """The text of the page's opening, once its layout has passed on a phone and on a desk."""
    for width in (500, 1200):
        browser.set_window_size(width, 900)
        browser.get(page.as_uri())
        assert browser.execute_script(FLAWS, tables_fit and width > 1000) == []
    assert not browser.get_log("browser")
    tops = [part.rect["y"] for part in browser.find_elements("css selector", "#verdict, #cautions, #findings")]
    assert tops[0] < tops[1] < 450
    return browser.find_element("tag name", "header").text


def report_of(folder, job, *overrides):
    sets = [word for override in (*overrides, f"output.path={folder / 'a.nc'}") for word in ("--set", override)]
    for words in (["run", job, *sets], ["report", "a.nc"]):
        done = demcmc(*words, cwd=folder)
        assert done.returncode == 0, done.stderr
    return folder / "a.html"


def test_eurusd(browser, tmp_path):
    data = real_data("intraday/EURUSD_1h_utc_2013_2021.csv")
    text = opened(browser, report_of(tmp_path, ROOT / "jobs" / "eurusd.toml", f"data.path={data}"))
    for words in (
        "has converged",
        "2,201 days",
        "meteor shower",
        "overlapping hours alone",
        "move closely together",
    ):
        assert words in text


def test_size_portfolios_under_adc(browser, tmp_path):
    (tmp_path / "adc.toml").write_text(
        '[data]\ncolumns = ["large", "small"]\n[model]\nname = "adc"\n'
        'mean = "constant"\nerrors = "normal"\nselect = false\n[sampler]\nseed = 1'
    )
    text = opened(
        browser, report_of(tmp_path, "adc.toml", f"data.path={real_data('returns/french_size_weekly.csv')}")
    )
    for words in (
        "has converged",
        "2,427 weeks",
        "the return of large predicts that of small",
        "helps to predict another's variance: a likelihood-ratio test",
        "weighs more than good news",
        "are autocorrelated",
    ):
        assert words in text
    assert len(browser.find_elements("css selector", "#news-impact svg")) == 3


def test_a_users_own_model(browser, tmp_path):
    assert demcmc("example", "schools", cwd=tmp_path).returncode == 0
    text = opened(browser, report_of(tmp_path, "schools.toml"))
    assert "has converged" in text
    assert "tau has a median of 2." in text


def test_names_stay_text(browser, tmp_path):
    text = opened(browser, spillover.write_report(zones_result(), tmp_path / "a.html"), tables_fit=False)
    assert all(name in text and name in browser.title for name in NAMES)


def test_a_wide_network_can_be_searched_and_filtered(browser, tmp_path):
    opened(browser, spillover.write_report(wide_result(), tmp_path / "a.html", draws=100), tables_fit=False)

    def field(name):
        return browser.find_element("css selector", f".explorer [name={name}]")

    def shown():
        rows, arrows = (browser.find_elements("css selector", query) for query in (".explorer tbody tr", ".arrow"))
        links = {
            tuple(map(row.get_attribute, ("data-source", "data-target"))) for row in rows if row.is_displayed()
        }
        assert len(links) == sum(arrow.value_of_css_property("display") != "none" for arrow in arrows)
        return links

    field("supported").click()
    assert len(shown()) == 4
    field("words").send_keys("S9, s23")
    assert shown() == {(NAMES[1], "s9"), (NAMES[2], "s23")}
    field("side").send_keys("from")
    assert not shown()
    browser.find_element("css selector", ".node[data-name^=_US] circle").click()
    assert shown() == {(NAMES[1], NAMES[0]), (NAMES[1], "s9"), (NAMES[1], "s17")}
    field("share").send_keys("100")
    assert not shown() and not browser.get_log("browser")
