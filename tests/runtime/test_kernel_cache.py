"""The compiled kernels' cache follows changes in other files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
from demo import middle
from pysso.runtime.kernel import kernel

@kernel
def outer():
    return middle.inner() + 1
"""
MIDDLE = """
from demo.constants import (
    VALUE,
)
from pysso.runtime.kernel import kernel

@kernel
def inner():
    return VALUE
"""


def test_a_change_two_imports_away_recompiles_even_if_the_package_takes_no_cache(tmp_path):
    (package := tmp_path / "demo").mkdir()
    (package / "__pycache__").touch()  # A file in its place stops even root from writing a cache there.
    (package / "caller.py").write_text(CALLER)
    (package / "middle.py").write_text(MIDDLE)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(Path(__file__).parents[2])}
    environment.pop("NUMBA_CACHE_DIR", None)

    def value_and_cache_hits(value):
        (package / "constants.py").write_text(f"VALUE = {value}\n")
        program = "from demo.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.check_output(
            [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True
        ).split()

    assert [value_and_cache_hits(value) for value in (1, 1, 5)] == [["2", "0"], ["2", "1"], ["6", "0"]]


@pytest.mark.parametrize(
    "change",
    [
        "del caching.IndexDataCacheFile",
        "caching.Cache.__init__ = lambda self, function, required: None",
        "del caching.Cache._load_overload, caching.Cache._save_overload",
        "del numba.core.cpu._options_mixin._nrt",
    ],
)
def test_a_numba_with_other_internals_costs_only_speed(tmp_path, change):
    (tmp_path / "program.py").write_text(
        f"import numba\nfrom numba.core import caching\n{change}\n"
        "from pysso.runtime.kernel import inner_kernel, kernel\n"
        "@inner_kernel\ndef twice(x):\n    return 2 * x\n"
        "@kernel\ndef outer(x):\n    return twice(x) + 1\n"
        "print(outer(20))\n"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    assert subprocess.check_output([sys.executable, "program.py"], cwd=tmp_path, env=environment, text=True) == "41\n"


def test_a_kernel_is_cached_again_after_a_class_in_its_signature_is_renamed(tmp_path):
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }

    def cache_hits(name):
        source = "from typing import NamedTuple\nfrom pysso.runtime.kernel import kernel\n"
        source += (
            f"class {name}(NamedTuple):\n    x: int\n@kernel\ndef first(row):\n    return row.x\nROW = {name}(1)\n"
        )
        if not (path := tmp_path / "rows.py").exists() or path.read_text() != source:
            path.write_text(source)
        program = "from rows import *; first(ROW); print(len(first.stats.cache_hits))"
        return int(subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, env=environment))

    assert [cache_hits(name) for name in ("Old", "Newer", "Newer")] == [0, 0, 1]
