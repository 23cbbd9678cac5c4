"""What a release stored must open whole in every later one. The samples are never edited."""

import json
from pathlib import Path

import pytest

import geobeta as gb

SAMPLES = sorted(path.parent for path in Path(__file__).parent.glob("*/results.json"))
pytestmark = pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, (*path, key)).items()}


def test_stored_results_are_read_and_written_without_loss(folder, tmp_path):
    gb.Results.read(folder).write(tmp_path)
    before, after = (
        leaves(json.loads((f / "results.json").read_text())) for f in (folder, tmp_path)
    )
    assert before.items() <= after.items()


def test_a_stored_study_still_gives_its_answers(folder):
    stored = gb.Results.read(folder).analyses
    found = gb.load(folder / "study.toml").run(only=["mean", "form", "cheapest"]).analyses
    assert found["mean"].outputs == pytest.approx(stored["mean"].outputs)
    assert found["form"].system.beta == pytest.approx(stored["form"].system.beta, abs=1e-3)
    assert found["cheapest"].design == stored["cheapest"].design


def test_results_of_a_later_format_are_refused(folder, tmp_path):
    later = json.loads((folder / "results.json").read_text()) | {"format": 99}
    (tmp_path / "results.json").write_text(json.dumps(later))
    with pytest.raises(gb.InputError, match="Upgrade"):
        gb.Results.read(tmp_path)
