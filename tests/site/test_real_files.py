"""Real files, which are not ours to ship. GEOBETA_SITE_DATA names their folder.

Its `expected.json` holds what other readers found, in each file's own units.
"""

import json
import os
from pathlib import Path

import pytest

from geobeta.core.errors import InputError
from geobeta.site.data import SiteData
from geobeta.site.readers.formats import read_site_file
from geobeta.site.units import conversion

FOLDER = Path(os.environ.get("GEOBETA_SITE_DATA", ""))
EXPECTED = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.name else {}
FILES = {name: facts for name, facts in EXPECTED.items() if isinstance(facts, dict)}
pytestmark = pytest.mark.skipif(not FILES, reason="GEOBETA_SITE_DATA is not set")


def assert_matches(summary, facts, factor):
    assert summary.count == facts["count"]
    ours = (summary.mean / factor, summary.std / factor)
    assert ours == pytest.approx((facts["mean"], facts["std"]), abs=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_a_real_file_has_the_expected_groups_and_rows(name):
    site, facts = read_site_file(FOLDER / name), FILES[name]
    rows = {group.name: len(group.lines) for group in site.groups}
    assert (site.format == "AGS3") == ("AGS3" in facts.get("expect", ""))
    assert len(site.groups) == facts.get("groups", len(site.groups))
    for key, group in (("locations", "LOCA"), ("GEOL_rows", "GEOL")):
        assert key not in facts or rows[group] == facts[key]
    if "plain_parse" in facts:
        assert rows["CPT"] == facts["plain_parse"]["rows_in_file"]


@pytest.mark.parametrize(
    ("name", "heading"), [(name, key) for name in FILES for key in FILES[name].get("columns", ())]
)
def test_a_real_heading_has_the_expected_statistics(name, heading):
    data, facts = SiteData(file=FOLDER / name, quantity=heading), FILES[name]["columns"][heading]
    if facts["count"]:
        assert_matches(data.summary(), facts, conversion(facts["unit"] or "-").factor)
    else:
        with pytest.raises(InputError, match="count 0"):
            data.summary()


@pytest.mark.parametrize("name", [name for name in FILES if "qc_window" in FILES[name]])
def test_a_real_cone_test_has_the_expected_statistics(name):
    facts = FILES[name]["qc_window"]
    data = SiteData(file=FOLDER / name, quantity="qc", top=facts["top"], bottom=facts["bottom"])
    assert_matches(data.summary(), facts, 1000)
