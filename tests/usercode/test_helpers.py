"""A Python plugin or generator imports the files that lie beside it, on workers too."""

import json
import shutil
import sys

import pytest

import scanlab
from scanlab.usercode import sources
from scanlab.usercode.helpers import helpers_of
from tests.helpers import run, small_study

PLUGIN = "{}\n\ndef detect(map, counts, rng):\n    return VALUE, [0]\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def loaded(folder):
    code = f"{folder}/plugin.py:detect"
    texts = sources.source_of(code), sources.helpers_beside(code)
    return sources.function_of(sources.pinned(code), *texts, "plugin")


@pytest.mark.parametrize(
    ("statement", "files"),
    [
        ("from a import VALUE", {"a.py": "VALUE = 7"}),
        ("from .a import VALUE", {"a.py": "VALUE = 7"}),
        ("from . import a; VALUE = a.V", {"a.py": "V = 7"}),
        ("from a import *", {"a.py": "import b; VALUE = b.V", "b.py": "V = 7"}),
        ("import a; VALUE = a.f()", {"a.py": "def f():\n import b\n return b.V", "b.py": "V = 7"}),
        ("import a.b as c; VALUE = c.V", {"a/__init__.py": "", "a/b.py": "V = 7"}),
        ("import a.b; VALUE = a.b.V", {"a/b.py": "V = 7"}),
        ("from a import V as VALUE", {"a/__init__.py": "from .b import V", "a/b.py": "V = 7"}),
        ("from a.b import c; VALUE = c.V", {"a/b/c.py": "from ..d import V", "a/d.py": "V = 7"}),
        ("import a; VALUE = a.V", {"a.py": "V = 7\nimport b", "b.py": "import a"}),
    ],
)
def test_each_form_of_import_finds_its_files_and_no_others(tmp_path, statement, files):
    script = "\nif __name__ == '__main__':\n    import unused\n"
    write(tmp_path, files | {"plugin.py": PLUGIN.format(statement) + script, "unused.py": ""})
    assert json.loads(helpers_of(tmp_path / "plugin.py")) == files
    assert loaded(tmp_path)(None, None, None)[0] == 7
    assert "a" not in sys.modules


def test_an_installed_library_is_not_hidden_by_a_file_of_its_name(tmp_path, caplog):
    plugin = PLUGIN.format("import numpy, statistics; VALUE = statistics.mean([numpy.e])")
    write(tmp_path, {"plugin.py": plugin, "numpy.py": "1 / 0", "statistics.py": "1 / 0"})
    assert loaded(tmp_path)(None, None, None)[0] == pytest.approx(2.718281828)
    assert "`import numpy` gives the installed library" in caplog.text


def test_a_helper_on_pythons_path_still_finds_the_data_beside_it(tmp_path, monkeypatch):
    helper = "from pathlib import Path; VALUE = int(Path(__file__).with_name('v.txt').read_text())"
    write(
        tmp_path, {"plugin.py": PLUGIN.format("from a import VALUE"), "a.py": helper, "v.txt": "7"}
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert loaded(tmp_path)(None, None, None)[0] == 7


def test_an_error_names_the_helper_and_its_line(tmp_path):
    write(tmp_path, {"plugin.py": PLUGIN.format("import a"), "a.py": "\n\n1 / 0"})
    with pytest.raises(scanlab.InputError, match=r"ZeroDivisionError.*\(line 3 of a\.py\)"):
        loaded(tmp_path)


def test_each_piece_has_its_own_helpers_on_the_workers(tmp_path, client):
    generator = "from a import VALUE\ndef make(map, rng):\n    return [VALUE] * len(map), [0]\n"
    for folder, value in (("one", 3), ("two", 4)):
        files = {"plugin.py": PLUGIN.format("from a import VALUE"), "a.py": f"VALUE = {value}"}
        write(tmp_path / "code" / folder, files | {"make.py": generator})

    def study(code):
        return small_study(
            replicates=5,
            null={"replicates": 19},
            methods={
                each: {"plugin": f"{code}/{each}/plugin.py:detect"} for each in ("one", "two")
            },
            alternatives={"own": {"generator": f"{code}/two/make.py:make"}},
        )

    results = run(study(tmp_path / "code"), tmp_path / "s.zarr", client)
    assert (results.replicates("one", "own").statistic == 3).all()
    assert (results.replicates("two", "own").statistic == 4).all()
    assert (results.counts("own") == 4).all(axis=None)

    moved = shutil.move(tmp_path / "code", tmp_path / "moved")
    scanlab.run(study(moved), results.store, client, recheck=False)
    (moved / "one" / "a.py").write_text("VALUE = 3  # and no other change")
    with pytest.raises(scanlab.InputError, match=r"different a\.py.* methods\.one .*--replace one"):
        run(study(moved), results.store, client)
    (moved / "one" / "a.py").write_text("VALUE = 5")
    again = scanlab.run(study(moved), results.store, client, replace="one", recheck=False)
    assert (again.replicates("one", "own").statistic == 5).all()


def test_a_folder_that_the_code_puts_on_the_path_comes_first(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    statement = f"import sys; sys.path.insert(0, '{tmp_path}/lib'); from own_utils import VALUE"
    files = {"own_utils.py": "VALUE = 1", "lib/own_utils.py": "VALUE = 7"}
    write(tmp_path, files | {"plugin.py": PLUGIN.format(statement)})
    assert loaded(tmp_path)(None, None, None)[0] == 7
    del sys.modules["own_utils"]


def test_a_wrapper_may_be_named_after_the_package_that_it_wraps(tmp_path, monkeypatch):
    files = {"lib/plugin/__init__.py": "V = 7", "plugin.py": PLUGIN.format("import plugin")}
    write(tmp_path, files)
    monkeypatch.syspath_prepend(tmp_path / "lib")
    assert helpers_of(tmp_path / "plugin.py") == b""


def test_an_instance_of_a_helpers_class_can_be_unpickled(tmp_path):
    statement = (
        "import pickle, fitted\n"
        "MODEL = pickle.loads(b'cfitted\\nModel\\n)R.')\n"
        "VALUE = 7 * isinstance(MODEL, fitted.Model)"
    )
    write(tmp_path, {"plugin.py": PLUGIN.format(statement), "fitted.py": "class Model: ..."})
    assert loaded(tmp_path)(None, None, None)[0] == loaded(tmp_path)(None, None, None)[0] == 7
    del sys.modules["fitted"]
