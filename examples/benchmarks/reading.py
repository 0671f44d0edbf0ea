"""A long table of millions of rows, beside numpy.loadtxt."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import at_most, duration

READ = """
import json, re, sys, time, numpy, pandas, qvimodels.files.loading as files
def held(key): return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
def seconds(work): began = time.perf_counter(); work(); return time.perf_counter() - began
before = held("VmRSS")
ours = seconds(lambda: files.load_game(sys.argv[1], noise=1, budget=1, quiet=True))
peak = held("VmHWM") - before
print(json.dumps([ours, seconds(lambda: numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1)), peak]))
"""


def measured(subchannels):
    """Our seconds, NumPy's, our peak memory and the file's size, for 100 links."""
    with tempfile.TemporaryDirectory() as folder:
        path, random = Path(folder) / "long.csv", np.random.default_rng(0)
        with path.open("w") as file:
            file.write("rx,tx,subchannel,gain\n")
            for k, i in np.ndindex(100, 100):
                gains = (random.exponential(1e-6 if k == i else 1e-9, subchannels)).tolist()
                file.write("".join(f"{k},{i},{n},{gain:.6e}\n" for n, gain in enumerate(gains)))
        return *json.loads(subprocess.check_output([sys.executable, "-c", READ, path])), path.stat().st_size


def rows():
    (small, *_), (ours, theirs, peak, size) = measured(64), measured(640)
    yield at_most("6.4 million rows, over `numpy.loadtxt`", ours / theirs, 3, f"{duration(ours)}, {duration(theirs)}")
    yield at_most("Its peak memory, over the file's size", peak / size, 5, f"{peak / 1e6:.0f} MB, {size / 1e6:.0f} MB")
    yield at_most("Ten times the rows", ours / small, 12, f"{duration(ours)}, {duration(small)}")
