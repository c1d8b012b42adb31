import importlib
import importlib.util
import sys

from numba.core import caching

from tiedstate.base.jit import source_stamp


def test_editing_a_piece_that_a_kernel_inlines_changes_the_stamp_of_its_compiled_code(tmp_path):
    files = {
        "kernel": "from tiedstate.base.jit import kernel\nfrom tiedstate.pieces import step",
        "pieces": "from tiedstate.base.jit import bare_inlined\nfrom tiedstate import (\n    lanes,\n)",
        "lanes": "WIDTH = 8",
        "unrelated": "",
    }
    (folder := tmp_path / "tiedstate").mkdir()

    def stamp_after_editing(edited):
        for name, text in files.items():
            (folder / f"{name}.py").write_text(text + "\nEDITED = 1" * (name == edited))
        return source_stamp.__wrapped__(folder / "kernel.py", tmp_path)

    before = stamp_after_editing(None)
    assert [name for name in files if stamp_after_editing(name) != before] == ["kernel", "pieces", "lanes"]


def test_a_kernel_runs_where_no_folder_can_hold_its_cache(tmp_path, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    (path := tmp_path / "mine.py").write_text("from tiedstate.base.jit import kernel\nf = kernel(lambda: 7)")
    spec = importlib.util.spec_from_file_location("mine", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert module.f() == 7
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_kernel_is_compiled_again_if_its_stored_types_are_gone(tmp_path, monkeypatch):
    def kernel_for(name):
        (path := tmp_path / "mine.py").write_text(
            "from collections import namedtuple\nfrom tiedstate.base.jit import kernel\n"
            f"{name} = namedtuple('{name}', 'x')\nf = kernel(lambda given: given.x)"
        )
        spec = importlib.util.spec_from_file_location("mine", path)
        monkeypatch.setitem(sys.modules, "mine", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.f(getattr(module, name)(7))

    assert kernel_for("Old") == 7
    assert list(tmp_path.rglob("*.nbi"))
    assert kernel_for("Renamed") == 7


def test_numbas_own_cache_serves_if_its_private_names_are_gone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tiedstate.base.kernel_cache", None)
    source = tmp_path / "doubling.py"
    source.write_text("from tiedstate.base.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert importlib.import_module("doubling").twice(4) == 8
    del sys.modules["doubling"]
    again = importlib.import_module("doubling").twice
    assert (again(5), sum(again.stats.cache_hits.values())) == (10, 1)
    del sys.modules["doubling"]
