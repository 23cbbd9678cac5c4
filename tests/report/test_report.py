import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import geobeta as gb
from geobeta.report.tables import reliability_table
from geobeta.report.words import against_target, performance_level, verdict

HOSTILE = "=<script>alert(1)</script> $x^$ & ../up"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    study = gb.Study(
        title=HOSTILE,
        variables={"su": gb.Lognormal(mean=40, cov=0.2)},
        model=gb.BasalHeave(
            depth=10, width=20, embedment=5, undrained_strength="su", unit_weight=18
        ),
        limit_states={HOSTILE: "safety_factor >= 1"},
        analyses={"mean": gb.Deterministic(), HOSTILE: gb.Form(target_beta=3)},
        sweep={"model.embedment": [0, 5, 10]},
    )
    return study.run().write(tmp_path_factory.mktemp("report") / "out").parent


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("href", "src", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_opens_with_the_verdict_and_holds_all_its_parts(folder):
    text = Page((folder / "report.html").read_text("utf-8")).text
    parts = [
        "The target is missed",
        "Variables",
        "Importance",
        "Distribution",
        "Convergence",
        "All 3 cases ended ok.\n",
    ]
    places = [text.rindex(part) if "cases" in part else text.index(part) for part in parts]
    assert places == sorted(places)
    assert 'distribution = "lognormal"' in text


def test_users_text_stays_text_and_the_page_needs_nothing_from_outside(folder):
    page = Page((folder / "report.html").read_text("utf-8"))
    assert HOSTILE in page.text
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:")) or (folder / link).is_file() for link in page.links)
    assert [path.name for path in folder.parent.iterdir()] == ["out"]
    with (folder / "reliability.csv").open() as file:
        assert next(csv.DictReader(file))["limit_state"] == f"'{HOSTILE}"


def test_a_browser_prints_the_report(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags += [
        f"--user-data-dir={tmp_path}",
        f"--print-to-pdf={tmp_path / 'report.pdf'}",
        "--dump-dom",
    ]
    done = subprocess.run(
        [browser, *flags, (folder / "report.html").as_uri()],
        capture_output=True,
        timeout=180,
        check=True,
    )
    drawn = done.stdout.decode().count('<svg role="img"')
    assert drawn == (folder / "report.html").read_text("utf-8").count("<svg") >= 6
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 10


@pytest.mark.parametrize(
    ("keys", "state"),
    [
        ({"pf_interval": (1e-4, 1e-3)}, "met"),
        ({"pf_interval": (1e-3, 2e-3)}, "within the interval"),
        ({"pf_interval": (2e-3, 3e-3)}, "missed"),
        (
            {"check": gb.Reliability(pf=5e-3, beta=2.58, pf_interval=(4e-3, 6e-3))},
            "missed by sampling",
        ),
    ],
)
def test_a_target_is_called_met_only_when_the_evidence_says_so(keys, state):
    assert against_target(gb.Reliability(pf=1e-3, beta=3.09, target_beta=3, **keys)) == state


def test_the_performance_level_follows_the_worse_of_estimate_and_check():
    found = gb.Reliability(pf=1e-3, beta=3.09, check=gb.Reliability(pf=0.02, beta=2.05))
    assert performance_level(found) == "poor"


def test_an_unconverged_result_earns_no_level_and_meets_no_target():
    found = gb.Reliability(pf=1e-5, beta=4.26, target_beta=3)
    unsure = gb.Result(status="not-converged", limit_states={"g": found}, system=found)
    said = verdict(unsure, {})
    assert (said.tone, "level" in said.text, "met" in said.text) == ("bad", False, False)
    assert not {"target", "level"} & set(reliability_table(unsure).columns)


def test_the_verdict_says_how_much_of_pf_is_unanswered_runs():
    study = gb.Study(variables={"c": gb.Normal(mean=0, std=1)}, limit_states={"g": "sqrt(c) >= 0"})
    assert "Unanswered runs make up 100 %" in verdict(gb.MonteCarlo().run(study), {}).text
