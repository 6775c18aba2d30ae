"""The page's explorer in a real browser, by its controls."""

import re
import shutil

import pytest
from playwright.sync_api import sync_playwright
from support import row, run

import simstudy

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NASTY = "</script><img src=x onerror=alert(1)>"


def sample(rng, spread, size, label):
    return rng.normal(0, spread, size)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_explorer(here):
    results = run(
        models={"own": simstudy.DataModel(sample, truth=0)},
        estimators={"first": lambda data: data[0], "mean": lambda data: data.mean()},
        grid={"spread": [1, 2, 4, 8], "size": [2, 5], "label": ["plain", NASTY]},
        m=40,
        out="r",
    )
    simstudy.write_report(results)
    trouble, requested = [], []
    address = (here / "r" / "report.html").as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_context(offline=True).new_page()
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(address)
        rows = page.locator("#explorer-table tbody tr")
        rows.first.wait_for()
        assert rows.count() == 32
        assert NASTY in page.inner_text("#explorer-table")
        assert NASTY in page.text_content("#explorer-plot")
        buttons = page.locator("#explorer-plot .modebar-btn").all()
        titles = [button.get_attribute("data-title") for button in buttons]
        assert "Zoom" in titles
        assert not [title for title in titles if re.search("cloud|share", title, re.IGNORECASE)]

        page.select_option("#explorer-measure", "mse")
        page.select_option("#explorer-x", label="spread")
        page.select_option("#explorer-col", label="size")
        page.select_option("[data-key=label]", label="plain")
        page.select_option("[data-key=estimator]", label="mean")
        assert rows.count() == 8
        traces = page.evaluate(
            "document.getElementById('explorer-plot').data.map(t => [t.x, t.y, t.error_y.array])"
        )
        for size, (x, y, half) in zip((2, 5), traces, strict=True):
            own = [row(results, "mean", "mse", size=size, label="plain", spread=s) for s in x]
            assert x == [1, 2, 4, 8]
            assert y == pytest.approx([found.value for found in own])
            assert half == pytest.approx([1.96 * found.mcse for found in own], rel=0.01)

        for _ in range(2):
            page.click("#explorer-table th:last-child")
        shown = page.locator("#explorer-table td.n").all_inner_texts()
        values = [float(text.split()[0]) for text in shown]
        assert values == sorted(values, reverse=True)
        page.click("#explorer-reset")
        assert rows.count() == 32
    assert not trouble
    assert requested == [address]
