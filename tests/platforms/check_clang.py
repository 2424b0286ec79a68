"""`tox -e clang` tests what it claims to."""

from pathlib import Path

from runless import cyx


def test_clang_compiled_every_kernel():
    # A module is one object, which names its compiler. One that gcc left behind would fail.
    sources = (Path(__file__).parents[2] / "cyx").rglob("*.pyx")
    modules = Path(cyx.__file__).parent.rglob("*.so")
    by_clang = [module for module in modules if b"clang version" in module.read_bytes()]
    assert by_clang
    assert {module.name.partition(".")[0] for module in by_clang} == {one.stem for one in sources}
