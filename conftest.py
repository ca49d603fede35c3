"""Gives the examples in docstrings the study and the results that `Results` describes."""

import pytest

import scanlab


@pytest.fixture(scope="session")
def _example(tmp_path_factory):
    study = scanlab.Study(
        name="example",
        replicates=200,
        map={"name": "grid", "rows": 5, "columns": 5},
        cases={"total": 100},
        null={"replicates": 199},
        alternatives={"hot": {"centre": "13", "size": 5, "relative_risk": [1.5, 3]}},
        methods={"circular": {}, "small": {"max_regions": 3}},
    )
    store = tmp_path_factory.mktemp("example") / "example.zarr"
    return {"study": study, "results": scanlab.run(study, store, progress=False)}


@pytest.fixture(autouse=True)
def _examples_have_their_names(request):
    if isinstance(request.node, pytest.DoctestItem):
        names, text = request.node.dtest.globs, request.node.dtest.docstring
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        names["scanlab"] = scanlab
        if "results" in text or "study" in text:
            names |= request.getfixturevalue("_example")
