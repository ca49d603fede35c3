"""A program that uses every name of the first release. It may be added to, but never changed."""

import inspect
import json
from pathlib import Path

import pandas as pd
import typer.main
from pydantic import BaseModel

import scanlab
from scanlab.cli.commands import app
from scanlab.results.registry import MEASURES
from scanlab.schema import json_schema

KEYS = {
    "Study": "name seed replicates alpha chunk_size map cases null alternatives methods",
    "Cases": "total expected rate model",
    "Null": "replicates totals",
    "Alternative": "regions centre size radius relative_risk datasets clusters",
    "Cluster": "regions centre size radius relative_risk",
    "MapSource": """name file adjacency rows columns id x y longitude latitude population expected
        cases area group strata encoding decimal sheet layer coordinates period""",
    "MethodOptions": """window max_share max_radius max_regions shapes angles eccentricity_penalty
        zones statistic direction min_cases p_value weights posterior keep_posterior
        calibration_replicates region_alpha secondary buffer max_clusters nested_replicates
        nested_alpha plugin options""",
}
FLAGS = {
    "run": "out workers cluster scheduler shard max-time set dry-run report no-report format",
    "status": "verify format",
    "table": """format alpha w-minus w-plus r prior cost-minus cost-plus located radius
        relative-risk rank fit-size fits target-se target-power""",
    "report": "out figures figure-format",
    "export": "alternative relative-risk cases replicates out",
    "detect": "format table figure out workers cluster scheduler set",
    "reproduce": "scale out stores max-replicates workers cluster scheduler max-time",
    "fetch": "to",
    "list": "",
    "new": "",
    "schema": "",
}
MEASURE_NAMES = """power type-i-error critical-values power-distribution power-by-l power-by-s
    extended-power profile profile-area expected-cost accuracy located-power false-rejection
    comparison replicates-needed risk-for-power detection-map detection-summary selection-map
    selection-summary posterior-map secondary-power cluster-power cluster-power-map gumbel-fit
    gumbel-quantiles attained-alpha attained-alpha-fits"""


def test_keys_flags_and_measures():
    schema = json_schema(scanlab.Study)
    tables = schema["$defs"] | {"Study": schema}
    for table, keys in KEYS.items():
        assert set(keys.split()) <= tables[table]["properties"].keys()
    commands = typer.main.get_command(app).commands
    for command, flags in FLAGS.items():
        known = {
            flag for each in commands[command].params for flag in each.opts + each.secondary_opts
        }
        assert {f"--{flag}" for flag in flags.split()} <= known
    assert set(MEASURE_NAMES.split()) <= MEASURES.keys()


def test_functions_classes_and_their_arguments(client, tmp_path):
    places = {"id": list("abcde"), "x": range(5), "y": [0, 1, 0, 1, 0], "n": [10, 20, 30, 20, 10]}
    frame = pd.DataFrame(places | {"cases": [9, 12, 3, 4, 2]})
    map = scanlab.Map.from_frame(frame, name="five", strata=(), decimal=None, population="n")
    assert (len(map), "a" in map, map.position("b"), map.ids_at([0])) == (5, True, 1, ["a"])
    assert map.positions(["c"]).tolist() == [2] and map.distances_from(0)[2] == 2
    assert map.baseline.sum() == map.people.sum() == 90 and 1 in map.neighbours[0]
    assert len(scanlab.Map.from_catalogue(name="grid")) == 900

    hot = {"centre": "a", "size": 2, "relative_risk": [1.5, 4]}
    keys = {"seed": 3, "replicates": 50, "cases": {"total": 30}, "null": {"replicates": 99}}
    study = scanlab.Study(
        map=map, alternatives={"hot": hot}, methods={"c": {}, "d": {"max_regions": 1}}, **keys
    )
    assert (study.alternatives["hot"].size, study.methods["d"].max_regions) == (2, 1)
    assert [each.centre for each in study.alternatives["hot"].true_clusters] == ["a"]
    assert study.load_map() is map and study.model == "poisson" and study.origin == "study"
    assert json.dumps(study.to_dict())
    assert scanlab.Study.from_file(path="quickstart", overrides={"seed": 1}).seed == 1
    assert scanlab.Study.from_file_or_map(source="grid", overrides=None).name == "grid"

    where = {"workers": None, "cluster": None, "progress": False}
    store = tmp_path / "s.zarr"
    scanlab.run(study=study, store=store, client=client, shard=None, max_time="1h", **where)
    found = scanlab.detect(study=study, store=None, client=None, table="clusters", **where)
    assert found.regions[0] == ["a", "b"]
    assert isinstance(scanlab.open(store=store), scanlab.Results)
    results = scanlab.Results(store=store, alpha=0.05).at_alpha(alpha=[0.05, 0.1])
    assert (Path(results.store), results.alpha, results.caveat) == (store, (0.05, 0.1), None)
    assert (results.study["seed"], results.map.name, list(results.methods)) == (
        3,
        "five",
        ["c", "d"],
    )
    assert results.provenance[0]["scanlab"] and results.zone_count(method="d") == 5
    scenario = results.scenarios[1]
    assert (scenario.alternative, scenario.relative_risk, scenario.null_totals) == ("hot", 4, (30,))
    assert scenario.clusters[0].regions == ("a", "b") and scenario.true_regions(map).sum() == 2
    assert scenario.risks(map).tolist() == [4, 4, 1, 1, 1] and scenario.sampler(map).total == 30
    assert (scenario.rates(map) * map.baseline == scenario.means(map)).all()
    assert scenario.source(map, None)(range(1)).tolist() == [[4, 17, 3, 3, 3]]
    assert scenario.with_no_cluster("null", 30).clusters == ()

    datasets = [
        results.measure(measure="located-power"),
        results.power(),
        results.type_i_error(),
        results.critical_values(),
        results.power_distribution(margin="l"),
        results.extended_power(w_minus="1/s", w_plus=0.1),
        results.profile(r=[0.5]),
        results.profile_area(prior=(2, 1)),
        results.expected_cost(cost_minus=2, cost_plus=1),
        results.accuracy(),
        results.false_rejection(),
        results.comparison(located=True),
        results.replicates_needed(target_se=0.01),
        results.risk_for_power(target_power=0.5),
        results.detection_map(),
        results.selection_map(),
    ]
    assert all(each.estimate.notnull().any() and "mcse" in each for each in datasets)
    columns = "alternative relative_risk cases method versus alpha estimate mcse replicates"
    columns += " only_method only_versus p_value"
    assert list(results.table(measure="comparison", located=False)) == columns.split()

    chosen = {"alternative": "hot", "relative_risk": 4, "cases": 30}
    outcomes = results.replicates(method="c", regions=True, **chosen)
    assert outcomes.detected.dims == ("replicate", "rank", "region")
    # The first release drew these.
    assert results.counts(replicates=[0, 49], **chosen).values.tolist() == [
        [4, 17, 3, 3, 3],
        [10, 10, 8, 0, 2],
    ]
    assert issubclass(scanlab.InputError, ValueError)
    assert issubclass(scanlab.UnfinishedError, RuntimeError)


def public_names():
    """Every name that a program may use, each as one line of text."""
    schema = json_schema(scanlab.Study)
    for table, described in (schema["$defs"] | {"Study": schema}).items():
        yield from (f"key {table}.{key}" for key in described.get("properties", ()))
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in each.opts + each.secondary_opts)
        yield from (f"flag {name} {flag}" for flag in flags if flag.startswith("--"))
    yield from (f"measure {name}" for name in MEASURES)
    exported = {name: getattr(scanlab, name) for name in scanlab.__all__}
    for kind in (scanlab.Map, scanlab.Results, scanlab.Study):
        own = [name for name in dir(kind) if name[0] != "_" and not hasattr(BaseModel, name)]
        exported |= {f"{kind.__name__}.{name}": getattr(kind, name) for name in own}
    for name, value in exported.items():
        yield f"name {name}"
        if inspect.isroutine(value) and callable(value):
            for place, each in enumerate(inspect.signature(value).parameters.values()):
                by_place = f" at {place}" if each.kind == each.POSITIONAL_OR_KEYWORD else ""
                yield f"argument {name} {each.name}{by_place}"


def test_all_that_is_exported_has_a_docstring_with_an_example():
    names = [line.split()[1] for line in public_names() if line.startswith("name ")]
    lacking = []
    for name in names:
        owner, _, member = name.rpartition(".")
        value = (
            inspect.getattr_static(getattr(scanlab, owner), member)
            if owner
            else getattr(scanlab, name)
        )
        is_code = callable(value) or hasattr(value, "__get__")  # and no default of a field
        if is_code and ">>>" not in (inspect.getdoc(value) or ""):
            lacking.append(name)
    assert len(names) > 70 and not lacking


def test_every_name_of_the_release_of_format_2_is_still_there():
    released = (Path(__file__).parent / "data" / "names-of-format-2.txt").read_text().splitlines()
    assert len(released) > 400 and not set(released) - set(public_names())
