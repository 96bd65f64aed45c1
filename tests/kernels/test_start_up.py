"""What a new process has to load or compile."""

import os
import subprocess
import sys

KERNEL = """
import logging, sys, numpy as np
from mri_kfcs.solvers import accumulate
logging.basicConfig(level="INFO")
total = np.ones(3, np.complex64)
accumulate(total, 2, total.copy())
print(total.real.sum(), "numba.np.arraymath" in sys.modules)
"""


def run(script, **environment):
    words = [sys.executable, "-c", script]
    return subprocess.run(
        words, capture_output=True, text=True, check=True, env=os.environ | environment
    )


def test_compiling_is_announced_and_later_runs_do_not_start_the_compiler(tmp_path):
    first, second = (run(KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (first.stdout, "compiling" in first.stderr) == ("9.0 True\n", True)
    assert (second.stdout, "compiling" in second.stderr) == ("9.0 False\n", False)


def test_the_default_method_needs_no_pylops():
    script = "import sys, mri_kfcs; mri_kfcs.reconstruct; print('pylops' in sys.modules)"
    assert run(script).stdout == "False\n"
