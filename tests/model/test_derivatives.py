import numpy as np
import pytest

import wppm
from harness import assert_jacobian_matches_differences, config_of
from wppm.core.parameters import ParameterSet
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.model.workspace import Weighted
from wppm.refine.descent.problem import Problem

EVERYTHING = """
pattern = { range = [30.0, 120.0], step = 0.03 }

[instrument]
lines = [{ wavelength = { start = 1.5406 } }, { wavelength = { start = 1.5444 }, weight = { start = 0.5 } }]
polarization = { start = 0.8 }
zero = { start = 0.02 }
displacement = { start = -0.03 }

[instrument.profile]
u = { start = 0.004 }
v = { start = -0.001 }
w = { start = 0.006 }
eta0 = { start = 0.3 }
eta1 = { start = 0.004 }
eta2 = { start = 1e-5 }

[phases.copper]
space_group = "Fm-3m"
a = { start = 3.615 }
size = { median = { start = 30.0 }, sigma = { start = 0.4 } }
faults = { deformation = { start = 0.01 }, twin = { start = 0.02 } }

[phases.copper.dislocations]
rho = { start = 3e15 }
re = { start = 20.0 }
q = { start = 2.0 }
burgers = { start = 0.25 }
c_h00 = { start = 0.3 }

[phases.iron]
space_group = "Im-3m"
a = { start = 2.87 }
size = { distribution = "gamma", mean = { start = 14.0 }, sd = { expr = "10 * copper.size.sigma" } }
dislocations = { rho = { start = 1e16 }, wilkens_m = { start = 1.5 }, q = 1.5, burgers = 0.25, c_h00 = 0.28 }
"""

TRICLINIC = """
pattern = { range = [15.0, 60.0], step = 0.005 }
instrument = { wavelength = 1.54 }

[phases.x]
space_group = "P-1"
a = { start = 4.1 }
b = { start = 5.2 }
c = { start = 6.3 }
alpha = { start = 85.0 }
beta = { start = 101.0 }
gamma = { start = 96.0 }
size = { distribution = "gamma", mean = { start = 40.0 }, sd = { start = 15.0 } }
"""

SHIFTED = """
pattern = { range = [30.0, 100.0], step = 0.05 }
instrument = { wavelength = 1.54 }
[phases.x]
space_group = 225
a = 3.6
free_shifts = true
size = { median = { start = 9.0 }, sigma = 0.3 }
"""


@pytest.mark.parametrize("text", [EVERYTHING, TRICLINIC, SHIFTED], ids=["everything", "triclinic", "shifted"])
def test_every_column_matches_finite_differences(text):
    assert_jacobian_matches_differences(config_of(text))


def test_the_normal_equations_give_the_slope_of_the_cost():
    """Through the linear solve, tied intensities and priors."""
    config = config_of("""
        pattern = { range = [35.0, 100.0], step = 0.05 }
        instrument = { wavelength = 1.54, zero = { start = 0.01, prior = [0.0, 0.001] } }
        background = { coefficients = [{ start = 90.0, prior = [80.0, 1.0] }, { start = 5.0 }] }
        [phases.x]
        space_group = "Fm-3m"
        a = { start = 3.6 }
        size = { median = { start = 10.0 }, sigma = { start = 0.3 } }
        reflections = [
          { hkl = [1, 1, 1], intensity = { start = 4000.0 } },
          { hkl = [2, 0, 0], intensity = { expr = "x.reflections.1_1_1.intensity * x.size.sigma" } },
          { hkl = [2, 2, 0], intensity = { start = 900.0 } },
        ]""")
    data = wppm.simulate(config, noise=1)
    model = Model(config, [data.two_theta])
    parameters = ParameterSet(model.parameters.values(), first_values(model.parameters))
    problem = Problem(model, [Weighted(data.intensity, data.intensity)], parameters)
    x = parameters.start() + np.array([0.003, 1e-4, 0.05, 0.02, 100.0])
    curvature, descent = problem.normal_equations(problem.evaluate(x))
    for index, step in enumerate(np.diag(0.3 / np.sqrt(curvature.diagonal()))):
        slope = (problem.evaluate(x + step).cost - problem.evaluate(x - step).cost) / (2 * step[index])
        assert descent[index] == pytest.approx(-slope / 2, rel=2e-3)
