import subprocess
import sys

import pytest

# The mapping stands for what BLAS threads hold on a machine with many cores.
SCRIPT = """
import mmap, resource
import sosdesign as sd
from sosdesign._conic import check_memory

plant = sd.load_problem("vatani2").plant
held = mmap.mmap(-1, 10**9, flags=mmap.MAP_PRIVATE)
resource.setrlimit(resource.{0}, (2 * 10**9, resource.getrlimit(resource.{0})[1]))
check_memory([21], "CLARABEL", "")
try:
    sd.synthesize(plant, degree=12, method="sos")
except sd.InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("limit, flag", [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_what_the_process_holds_already_is_not_available(limit, flag):
    command = [sys.executable, "-c", SCRIPT.format(limit)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "too large" in result.stdout
    assert f"limit of 2.00 GB (ulimit {flag})" in result.stdout
