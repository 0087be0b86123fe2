import tomllib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msmjax
from msmjax.builtin import BUILT_IN, built_in_folder
from msmjax.study.assembly import build_study
from tests.helpers import OWN_MODEL, ROOT

TEMPLATE = (built_in_folder("bangalore") / "study.toml").read_text()


@pytest.fixture
def folder(tmp_path):
    return msmjax.init(tmp_path / "mine").parent


def refusal(study, **options):
    with pytest.raises(msmjax.InputError) as caught:
        msmjax.load_study(study, **options)
    return str(caught.value)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_copy_of_a_built_in_study_and_its_stored_form_are_that_study(name, tmp_path):
    original, copy = msmjax.load_study(name), msmjax.load_study(msmjax.init(tmp_path, source=name))
    stored = build_study(original.document, name, "run.json", None, None)
    assert original.variants == copy.variants == stored.variants
    assert original.document == stored.document


def test_init_never_overwrites(folder):
    (folder / "study.toml").write_text("mine")
    with pytest.raises(msmjax.InputError, match="exists already"):
        msmjax.init(folder)
    assert (folder / "study.toml").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_other_encodings_and_line_ends_read_the_same(folder, encoding, newline):
    text = TEMPLATE.replace('in Bangalore"', 'in Montréal"').replace("\n", newline)
    (folder / "study.toml").write_bytes(text.encode(encoding))
    study = msmjax.load_study(folder)
    assert study.title.endswith("Montréal")
    assert study.variants == msmjax.load_study("bangalore").variants


def test_every_mistake_is_named_at_once(folder):
    text = TEMPLATE
    for right, wrong in [
        ("summary_year", "sumary_year"),
        ("[114, 442]", "[442, 114]"),
        ("acts.DD", "acts.DX"),
        ("[0.74, 0.94]", "[74, 94]"),
        ("late_rate =", "late_rat ="),
        ("coverage = 0.9", "coverage = 90"),
    ]:
        text = text.replace(right, wrong)
    (folder / "study.toml").write_text(text)
    (folder / "survey.csv").write_text(
        "outcome,group,year,positive,tested\nprevalence,KH,2006,50,40\nprevalence,XX,2006,5,40\n"
    )
    lines = refusal(folder).splitlines()
    for expected in [
        ("study.toml, projection.sumary_year", "Did you mean 'summary_year'?"),
        ("study.toml, parameters.acts.KH", "reversed"),
        ("study.toml, parameters.acts.DX", "Choose from: KH, DD, PB"),
        ("study.toml, parameters.condom_efficacy", "write 0.25 for 25%"),
        ("study.toml, parameters.late_rat", "Did you mean 'late_rate'?"),
        ("study.toml, interventions[2].coverage", "write 0.6 for 60%"),
        ("survey.csv, row 2", "tested"),
        ("survey.csv, row 3", "XX"),
    ]:
        assert sum(all(part in line for part in expected) for line in lines) == 1, expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"parameters.start_year": 2007},
            "row 2: the survey in 2006 comes before the epidemic starts",
        ),
        ({"parameters.size.PB": 5000}, "the model works this out for 'PB'"),
        ({"parameters.transmission": "0.002"}, "without quotes"),
        ({"parameters.transmission": {"lognormal": [0.002]}}, "Write lognormal = "),
        ({"parameters.transmission": {"unifrom": [0, 1]}}, "Did you mean 'uniform'?"),
        ({"model.mixng": "assortative"}, "Did you mean 'mixing'?"),
        ({"model.name": "stagd"}, "Did you mean 'staged'?"),
        ({"model.balancing_group": "BP"}, "unknown group 'BP'"),
        ({"model.groups": ["KH", "kh", "PB"]}, "two groups have the same name"),
        ({"model.groups": ["PB", "DD", "KH"]}, "Reorder model.groups"),
        ({"model.groups": ["PB", *map(str, range(100))]}, "List 1 to 100"),
        ({"model.condom_years": [2000, 2010]}, "Give either condom_peak_year or condom_years"),
        ({"variants": {"../a": {}}}, "cannot be used for a file"),
        ({"variants": {"a": {}, "A": {}}}, "already in use"),
        ({"variants": {"a": {"extends": "b"}, "b": {"extends": "a"}}}, "circle"),
        ({"variants": {"a": {"ignore": [{"group": "XX"}]}}}, "matches no target"),
        ({"effects.diagnostics": {"output": "size", "measure": "value"}}, "already in use"),
        (
            {"interventions": [{"coverage": 0.5, "start": 1950, "horizon": 5}]},
            "before the epidemic does",
        ),
        (
            {"interventions": [{"coverage": 0.5, "start": y, "horizon": 5} for y in (2015, 2016)]},
            "its own name",
        ),
        ({"fit.draws": 10**9}, "Make it at most 100,000"),
        ({"model.mixing": "plausible"}, "every variant overrides 'model.mixing'"),
        (
            {
                "targets": [
                    {"outcome": "size", "group": "KH", "year": 2011, "lower": 6226, "upper": 12452}
                ]
            },
            "this repeats row 8",
        ),
        (
            {
                "variants": {
                    "a": {},
                    "b": {
                        "draws_from": "a",
                        "targets": [{"outcome": "q", "year": 2006, "upper": 0}],
                    },
                }
            },
            "cannot fit new targets",
        ),
        ({"format": 3}, "Upgrade msmjax"),
    ],
)
def test_mistakes_come_with_their_remedy(changes, expected):
    assert expected in refusal("bangalore", changes=changes)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("title = \u201cA\u201d", "straight"),
        ("x = 25%", "fraction"),
        ("x = 0,5", "decimal point"),
        ('survey = "C:\\data"', "Use /"),
    ],
)
def test_syntax_errors_name_the_line(folder, line, remedy):
    (folder / "study.toml").write_text(f"# first\n{line}\n", encoding="utf-8")
    message = refusal(folder)
    assert "line 2" in message and remedy in message


def test_a_pandas_table_replaces_the_survey():
    table = pd.DataFrame(
        {
            "outcome": ["prevalence"],
            "group": ["kh"],
            "year": [2006.5],
            "positive": [3],
            "tested": [30],
        }
    )
    (row,) = msmjax.load_study("bangalore", survey=table).variant().observations
    assert (row.group, row.year, row.positive, row.tested) == ("KH", 2006.5, 3, 30)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (
            "prevalence,KH,2006,78,300\nprevalence,DD,2006,41,250\nprevalence,Total,2006,119,550",
            "row 4: this is the sum",
        ),
        ("prevalence,KH,2006,100,440,0.227,0.12,0.33", "row 2: the interval's width disagrees"),
    ],
)
def test_rows_that_would_overstate_the_data_are_refused(folder, rows, cause):
    (folder / "survey.csv").write_text(
        f"outcome,group,year,positive,tested,estimate,lower,upper\n{rows}\n"
    )
    assert cause in refusal(folder)


def test_an_unbounded_start_year_is_judged_by_its_credible_range():
    study = msmjax.load_study(
        "bangalore", changes={"parameters.start_year": {"estimate": [1985, 1975, 1995]}}
    )
    assert study.variant().start_range[1] == pytest.approx(2000.8, abs=0.1)


def test_extending_a_borrower_borrows_and_matches():
    variant = msmjax.load_study(
        "canada-serosorting", changes={"variants.more.extends": "sero-proportionate"}
    ).variant("more")
    assert (variant.draws_from, variant.match.tolerance) == ("serosorting", 0.02)


def test_a_study_cannot_outlast_its_model():
    assert "Raise model.last_year" in refusal("test-and-treat", changes={"model.last_year": 90})


def test_options_with_postponed_annotations(tmp_path):
    source = (
        (OWN_MODEL / "model.py")
        .read_text()
        .replace(
            "import jax.numpy",
            "from __future__ import annotations\nfrom dataclasses import dataclass\nfrom typing "
            "import Literal\nimport jax.numpy",
        )
    )
    source = source.replace(
        "class Treatment(Model):",
        "@dataclass(frozen=True, kw_only=True)\nclass Treatment(Model):\n    kind: "
        "Literal['a', 'b'] = 'a'",
    )
    (tmp_path / "model.py").write_text(source)
    (tmp_path / "study.toml").write_text((OWN_MODEL / "study.toml").read_text())
    assert msmjax.load_study(tmp_path, changes={"model.kind": "b"}).variant().model.kind == "b"
    assert "'a' or 'b'" in refusal(tmp_path, changes={"model.kind": "c"})


def test_coverage_by_group_is_spelled_out():
    (strategy,) = msmjax.load_study(ROOT / "examples" / "two-groups").strategies
    assert (strategy.targeted, strategy.coverage, strategy.end) == (
        "receptive 50%+insertive 10%",
        (0.5, 0.1),
        2036,
    )


@pytest.mark.parametrize(
    ("right", "wrong", "expected"),
    [
        ('p["risk"]', 'p["rsk"]', "model.py, line 33: KeyError: 'rsk'"),
        ("class Treatment(Model):", "class Treatment(Model)", "model.py, line 11: SyntaxError"),
        (
            "with_total(state[3])",
            "state[3]",
            "observe must return 'cumulative_infections' with shape (3,)",
        ),
        ('"size": Output', '"year": Output', "'year' cannot name"),
        ('"share"', '"fraction"', "must be one of share, rate"),
        ('"people"),', '"people", by="group"),', "must be a tuple of axes"),
        ("class Treatment", "class Treat", "Did you mean 'Treat'?"),
    ],
)
def test_mistakes_in_ones_own_model(tmp_path, right, wrong, expected):
    (tmp_path / "model.py").write_text((OWN_MODEL / "model.py").read_text().replace(right, wrong))
    (tmp_path / "study.toml").write_text((OWN_MODEL / "study.toml").read_text())
    assert expected in refusal(tmp_path)


def test_the_example_model_is_short():
    assert len((OWN_MODEL / "model.py").read_text().splitlines()) < 60


def locations(value, path=()):
    yield path
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    for key, child in children:
        yield from locations(child, (*path, key))


words = st.sampled_from(
    [
        "KH",
        "PB",
        "all",
        "uniform",
        "normal",
        "estimate",
        "beta",
        "prevalence",
        "plausible",
        "",
        "x.py:Y",
        "name",
    ]
)
leaves = words | st.booleans() | st.integers(-5, 3000) | st.floats() | st.dates() | st.just(10**400)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=2),
    max_leaves=5,
)


@pytest.mark.parametrize("count", [100, pytest.param(500, marks=pytest.mark.slow)])
def test_a_damaged_study_is_read_or_refused(count):
    cases = given(st.sampled_from(BUILT_IN), st.data())
    settings(max_examples=count)(cases(damage_and_read))()


def damage_and_read(name, data):
    document = tomllib.loads((built_in_folder(name) / "study.toml").read_text())
    for _ in range(data.draw(st.integers(1, 2))):
        *parents, last = data.draw(st.sampled_from(list(locations(document))[1:]))
        table = document
        for key in parents:
            table = table[key]
        if data.draw(st.integers(0, 4)):
            table[last] = data.draw(values)
        else:
            del table[last]
    try:
        study = build_study(
            document, name, "study.toml", built_in_folder(name) / "survey.csv", None
        )
    except msmjax.InputError as error:
        assert error.problems and all(
            problem.cause and problem.remedy for problem in error.problems
        )
    else:
        assert study.variant().priors


@settings(max_examples=100)
@given(st.integers(0, len(TEMPLATE)), st.integers(0, 30), st.binary(max_size=6))
def test_damaged_bytes_are_read_or_refused(tmp_path_factory, start, length, noise):
    path = msmjax.init(tmp_path_factory.mktemp("bytes"))
    path.write_bytes(TEMPLATE.encode()[:start] + noise + TEMPLATE.encode()[start + length :])
    try:
        assert msmjax.load_study(path).variants
    except msmjax.InputError as error:
        assert str(path.parent) in str(error)


def test_a_group_may_be_named_in_any_case():
    def load(kh, pb):
        changes = {
            "model.balancing_group": pb,
            "model.disassortative_pair": [kh, pb],
            "parameters.acts": {kh: 100, "DD": 90, pb: 50},
            "interventions": [
                {"start": 2015, "horizon": 5, "coverage": {kh: 0.5}},
                {"start": 2015, "horizon": 5, "coverage": 0.2, "targeted": [kh, pb]}
                | {"background": {f"acts[{kh}]": 80}},
            ],
            "variants": {"only": {"ignore": [{"group": kh}]}},
        }
        study = msmjax.load_study("bangalore", changes=changes)
        return study.variants, study.strategies

    assert load("kh", "Pb") == load("KH", "PB")


def test_a_change_to_none_removes_the_key():
    for name in ("australia", "bangalore"):
        assert msmjax.load_study(name, changes={"scenarios": None}).scenarios is None
    changes = dict.fromkeys(
        [
            "fit.draws",
            "parameters.exit_rate",
            "errors",
            "title",
            "interventions",
            "fit.warmup",
        ]
    )
    study = msmjax.load_study("australia", changes=changes)
    assert (study.fit.draws, study.title, study.variant().errors) == (1000, "australia", ())
    assert study.variant().priors["exit_rate[low]"].numbers == (0.02,)
    with pytest.raises(msmjax.InputError, match="Did you mean 'scenarios'"):
        msmjax.load_study("australia", changes={"scenario": None})
