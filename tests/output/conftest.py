from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import sosdesign as sd
from sosdesign._laws.proposals import Lookahead

LOPSIDED = sd.BilinearSystem(
    [[1.1, 0.2], [0, 0.9]], [0.3, 1], [[0.05, 0], [0, 0.1]], u_max=1, u_min=-0.4
)
KINDS = "paper hostile whole scalar offset quartic robust servo pendulum two_inputs".split()  # noqa: SIM905


@pytest.fixture(scope="session")
def paper():
    problem = sd.load_problem("vatani3")
    return sd.synthesize(problem.plant, P=problem.P)


@pytest.fixture(scope="session")
def hostile():
    """Three states and two inputs, away from zero, under names that mean something elsewhere."""
    problem = sd.load_problem("vatani2")
    plant = sd.BilinearSystem(
        *(getattr(problem.plant, name) for name in "ABN"),
        u_max=[1, None],
        u_min=[-0.5, -1],
        x_max=[2, None, 3],
        x_eq=[10, 0, -2.5],
        u_eq=[0.25, 0],
        dt=1e-3,
        state_names=["*/ int x; /* ??/\n#error \\", "\"\"\"');system('ls') %{", "θ_$x^{$"],
        input_names=["_θ $x^{$", "\\input{x}\u202e"],
    )
    return sd.synthesize(plant, P=problem.P)


@pytest.fixture(scope="session")
def whole():
    plant = sd.BilinearSystem([[0.5, 0.2], [0, 0.8]], [0, 1], np.eye(2) / 4, u_max=1)
    design = sd.synthesize(plant, P=np.eye(2))
    assert design.gamma == np.inf
    return design


@pytest.fixture(scope="session")
def scalar():
    return sd.synthesize(sd.BilinearSystem(1.5, 1, 0.1, u_max=1), P=1, decay=0.1)


@pytest.fixture(scope="session")
def offset():
    design = sd.synthesize(LOPSIDED, lyapunov="offset", iterations=2)
    assert design.lyapunov == "offset"
    return design


@pytest.fixture(scope="session")
def quartic():
    design = sd.synthesize(sd.load_problem("vatani3").plant, lyapunov="quartic", iterations=1)
    assert design.lyapunov == "quartic"
    return design


@pytest.fixture(scope="session")
def robust():
    """Every kind of uncertainty that a discrete model can have, at once."""
    vertices = [replace(LOPSIDED, B=share * LOPSIDED.B) for share in (0.9, 1.1)]
    errors = {"relative": 0.0123456, "error": (1e-3, 2e-3), "disturbance": [0.005, 0.01]}
    plant = sd.uncertain(LOPSIDED, vertices=vertices, **errors)
    return sd.synthesize(plant, P=[[1, 0.5], [0.5, 0.6]], method="lmi")


@pytest.fixture(scope="session")
def servo():
    """A guarded gain with a cost, a floor and an integrator, away from zero."""
    plant = sd.BilinearSystem(0.9, 0.5, 0.1, u_max=1, x_eq=20, u_eq=2, state_names=["V"])
    plant = sd.with_integrator(sd.uncertain(plant, disturbance=0.005), [1])
    design = sd.minimize_cost(plant, [0.5], method="lmi")
    return replace(design, controller=design.guard([[2.0, 0.6]]))


@pytest.fixture(scope="session")
def pendulum():
    a, b, u = sp.symbols("theta omega u")
    f = [b, 9 * sp.sin(a) - b / 5 + u / (2 + sp.cos(a))]
    plant = sd.from_equations(f, [a, b], [u], continuous=True, dt=0.05, u_max=12, x_max=[0.6, 3])
    return looking_ahead(sd.synthesize(plant, P=[[9, 2.5], [2.5, 1]]))


@pytest.fixture(scope="session")
def two_inputs():
    return looking_ahead(
        sd.minimize_cost(sd.load_problem("vatani2").plant, [0.3, 0.1, 0.2], method="lmi")
    )


def looking_ahead(design):
    plant = design.plant
    law = Lookahead(plant, np.ones((plant.m, plant.n)), design.P, np.eye(plant.m) / 100)
    return replace(design, controller=design.guard(law))


@pytest.fixture(params=KINDS)
def design(request):
    return request.getfixturevalue(request.param)
