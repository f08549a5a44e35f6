"""A real browser for the report, and a study to report on."""

import shutil
from contextlib import contextmanager
from itertools import product

import pandas as pd
import pytest

from commonwatt import Community, Horizon
from commonwatt.io.results import staged, write_json, write_table
from support.bills import billed

DESKTOP, PHONE = {"width": 1200, "height": 900}, {"width": 375, "height": 740}
_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@contextmanager
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in _QUIET)]
        browser = playwright.chromium.launch(executable_path=found, args=flags)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, viewport=DESKTOP):
    """The drawn page. On leaving, it must have logged no error, opened no dialog and asked for nothing else."""
    page, faults = browser.new_page(viewport=viewport, offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    yield page
    page.close()
    assert faults == []


def study_folder(folder, failing=()):
    """Two fees by two battery sizes, from 30 January to 2 February. A day costs `100 * fee + 20 - size`."""
    rows = []
    for (case, (fee, size)), day in product(
        enumerate(product((0.0, 0.05), (5, 10))), pd.date_range("2024-01-30", periods=4)
    ):
        failed = (case, day.day) in failing
        figures = {
            "cost": 100 * fee + 20 - size,
            "gap": 0.0004,
            "shared_kwh": 3.0 * size,
            "import_kwh": 50.0,
            "export_kwh": 2.0,
            "peak_kw": 9.0,
        }
        rows.append(
            {"case": case, "sharing.fee": fee, "battery": size, "method": "admm", "seed": 0, "date": day.date()}
            | (
                {"status": "infeasible", "error": "the feeder is too weak"}
                if failed
                else {"status": "optimal", "error": None} | figures
            )
        )
    with staged(folder) as staging:
        write_table(staging, "study", pd.DataFrame(rows))
        write_json(staging / "study.json", {"format": 1, "name": "Fees and batteries", "currency": "EUR"})
    return folder


def month_of_homes(count, start="2024-09-01", end="2024-11-01"):
    """Hourly, across a clock change. Home k draws k kW times the hour on the local clock."""
    horizon = Horizon(start=start, end=end, step="1h", timezone="Europe/Berlin")
    homes = [{"id": f"={k}", "load": k * horizon.times.hour.to_numpy(float)} for k in range(1, count + 1)]
    return billed(Community(horizon=horizon, tariff={"import_price": 0.2, "export_price": 0}, buildings=homes))
