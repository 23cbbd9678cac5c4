import json
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geobeta as gb
from geobeta.report.listing import toml_text
from geobeta.study.results import plain
from geobeta.study.tables import as_table

EXAMPLES = Path(__file__).parents[2] / "examples"
BEAM = {
    "definitions": {"margin": "capacity - s", "capacity": "k * r", "k": 1},
    "variables": {"r": gb.Normal(mean=150, std=20), "s": gb.Normal(mean=100, std=10)},
    "limit_states": {"g": "margin >= 0"},
}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"model.hieght": 6}, "model.hieght: unknown key. Did you mean 'height'?"),
        ({"variabels.x": 1}, "variabels: unknown key. Did you mean 'variables'?"),
        ({"variables.phi.mena": 6}, "variables.phi.mena: unknown key. Did you mean 'mean'?"),
        ({"variables.phii.mean": 6}, "no 'phii' in [variables]. Did you mean 'phi'?"),
        ({"variables.phi.distribution": "log-normal"}, "Did you mean 'lognormal'?"),
        ({"variables.phi.std": -1}, "variables.phi.std: -1 is not possible"),
        ({"variables.phi.mean": 95}, "model.backfill_friction_angle: phi = 95 is not possible"),
        ({"variables.phi.mean": "gamma"}, "variables.phi.mean: it depends on 'gamma'"),
        ({"model.type": "gravity_wall"}, "Did you mean 'gravity-wall'?"),
        ({"model.height": -6}, "model.height: -6 is not possible. It must be above 0."),
        ({"model.height": True}, "model.height: True is not a number"),
        ({"model.height": "area"}, "the model's own output 'area'"),
        ({"model.toe_width": "b11"}, "model.toe_width: 'b11' is not defined. Did you mean 'b1'?"),
        ({"limit_states.sliding": "sliding_forse <= 9"}, "Did you mean 'sliding_force'?"),
        ({"limit_states.sliding": "sliding_force - 9"}, "not an inequality"),
        ({"limit_states.system": "phi > 0"}, "all limit states together"),
        ({"definitions": {"a": "b", "b": "a"}}, "defined by itself"),
        ({"definitions.phi": 3}, "variables.phi: this name is also in [definitions]"),
        ({"correlation.kind": "pearsons"}, "Did you mean 'pearson'?"),
        ({"correlation.pairs.0.0": "fi"}, "correlation.pairs.0: 'fi' is not a variable"),
        ({"design.b1.start": 9}, "design.b1.start: 9 is outside the bounds"),
        ({"analyses.start.method": "from"}, "Did you mean 'form'?"),
        ({"analyses.start.at": "cheapest"}, "not an earlier analysis"),
        ({"analyses.start.target_beta": {"slide": 3}}, "Did you mean 'sliding'?"),
        ({"sweep": {"model.height": [6, -1]}}, "in the sweep, at model.height = -1"),
        ({"sweep": {"model.height": 6}}, "Give a list"),
        ({"format": 2}, "format 2 is not known"),
    ],
)
def test_bad_input_names_the_key_the_cause_and_the_fix(values, message):
    with pytest.raises(gb.InputError) as refusal:
        gb.load(EXAMPLES / "gravity-wall.toml", values).check()
    assert message in str(refusal.value)


def _paths(value, path=""):
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    return [
        found for key, item in items for found in (f"{path}{key}", *_paths(item, f"{path}{key}."))
    ]


_ODD = st.sampled_from(
    [
        0,
        -1,
        1e308,
        float("nan"),
        float("inf"),
        10**400,
        True,
        "",
        "x",
        "1/0",
        [],
        [[]],
        {},
        {"a": 1},
    ]
)


@settings(max_examples=400)
@given(
    st.sampled_from(_paths(tomllib.loads((EXAMPLES / "gravity-wall.toml").read_text("utf-8")))),
    _ODD,
)
def test_any_odd_value_is_accepted_or_refused_with_our_own_error(path, value):
    try:
        outcome = gb.load(EXAMPLES / "gravity-wall.toml", {path: value}).check()
    except gb.InputError as error:
        outcome = [error.key]
    assert all(outcome)


def test_without_analyses_a_study_runs_the_means_and_then_auto():
    analyses = gb.Study(**BEAM).run().analyses
    assert list(analyses) == ["deterministic", "auto"]
    assert analyses["deterministic"].outputs == {"margin": 50, "capacity": 150, "k": 1}


def test_a_deterministic_run_uses_the_mean_before_truncation():
    variables = {"x": gb.Normal(mean=1, std=5, lower=0), "q": gb.Uniform(lower=0, upper=20)}
    assert gb.Deterministic().run(
        gb.Study(variables=variables, definitions={"y": "x + q"})
    ).outputs == {"y": 11}


def test_a_sweep_runs_each_grid_and_keeps_the_study_as_written():
    sweep = [
        {"definitions.k": [1, 2], "variables.s.cov": [0.1, 0.3]},
        {"variables": {"r": {"mean": [100]}}},
    ]
    results = gb.Study(**BEAM, analyses={"form": gb.Form(sampling_check=False)}, sweep=sweep).run()
    expected = [50 / 500**0.5, 50 / 1300**0.5, 200 / 1700**0.5, 4, 0]
    assert [case.analyses["form"].system.beta for case in results.cases] == pytest.approx(
        expected, abs=1e-6
    )
    assert results.cases[3].set == {"definitions.k": 2, "variables.s.cov": 0.3}
    assert results.analyses["form"].system.beta == pytest.approx(expected[0])


def test_running_only_one_analysis_gives_it_the_same_numbers():
    study = gb.Study(**BEAM, analyses=dict.fromkeys("ab", gb.MonteCarlo(samples=9000)))
    alone = study.run(only="b").analyses
    assert list(alone) == ["b"]
    assert alone["b"].system == study.run().analyses["b"].system


def test_a_users_name_hides_an_output_or_a_function_with_a_warning():
    values = {"definitions": {"area": 2, "max": "max(area, 3)"}}
    result = gb.Deterministic().run(gb.load(EXAMPLES / "gravity-wall.toml", values))
    assert (result.outputs["area"], result.outputs["max"]) == (2, 3)
    assert sum("hides" in warning for warning in result.warnings) == 2


def test_results_are_strict_json_and_read_back(tmp_path):
    study = gb.Study(**BEAM, analyses={"few": gb.MonteCarlo(samples=2), "form": gb.Form()})
    results = study.run()
    results.write(tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format"], stored["analyses"]["few"]["system"]["beta"]) == (1, None)
    assert gb.Results.read(tmp_path).analyses["form"].system == results.analyses["form"].system


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_is_sound_and_survives_the_reports_listing(path):
    study = gb.load(path)
    assert next(iter(study.analyses.items()))[0] == "mean"
    assert not any("unused" in warning for warning in study.check())
    listed = toml_text(plain(as_table(study)))
    assert gb.Study(**tomllib.loads(listed)).model_dump() == study.model_dump()
