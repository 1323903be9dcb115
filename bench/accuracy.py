"""The engine against exact patterns and against the tests' slow quadrature, on many random models."""

import sys

import numpy as np

import wppm
from timing import ROOT

sys.path.insert(0, str(ROOT / "tests"))
from harness import accuracy
from naive import random_model_error

MODELS = 500

if __name__ == "__main__":
    print("Worst error as a share of the promised 2e-4·y + 1e-5·max(y)")
    for path in sorted((ROOT / "tests" / "reference").glob("*.toml")):
        exact = np.loadtxt(path.with_suffix(".xy"))[:, 1]
        print(f"  {path.stem:16} {accuracy(wppm.simulate(wppm.load_config(path)).intensity, exact):.3f}")
    errors = [random_model_error(seed) for seed in range(MODELS)]
    print(f"  {MODELS} random models: median {np.median(errors):.3f}, worst {max(errors):.3f}")
