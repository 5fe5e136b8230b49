import subprocess
import sys

import pytest

import botorch_sparsekg


def test_a_dependency_that_fails_on_import_is_named_as_the_cause(tmp_path):
    (tmp_path / "numba.py").write_text("import math\nmath.removed_in_this_release\n")
    command = [sys.executable, "-c", "from botorch_sparsekg import GroupLassoHomotopy"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    last = result.stderr.splitlines()[-1]
    assert last.startswith("ImportError")
    assert "removed_in_this_release" in last
    assert "numba.py" in result.stderr


def test_an_unknown_name_is_a_missing_attribute():
    with pytest.raises(AttributeError, match="no attribute 'SparseModel'"):
        _ = botorch_sparsekg.SparseModel
