"""The problem files that released manuals show still mean the same."""

from pathlib import Path

import numpy as np

import sosdesign as sd

FOLDER = Path(__file__).with_name("released_problems")


def test_a_file_of_matrices():
    problem = sd.load_problem(FOLDER / "matrices.json")
    plant = problem.plant
    assert plant.A.tolist() == [[0.8, 0.5], [0.4, 1.2]]
    assert plant.B.tolist() == [[1], [2]]
    assert plant.N.tolist() == [[[0.45, 0.45], [0.3, -0.3]]]
    assert (plant.u_min.tolist(), plant.u_max.tolist()) == ([-0.5], [0.5])
    assert problem.P.tolist() == [[1, 1], [1, 2]]


def test_a_file_of_equations():
    """From 12 V to 24 V the duty is 1/2, and a load of 12 Ω then draws 4 A from the supply."""
    problem = sd.load_problem(FOLDER / "equations.toml")
    plant = problem.plant
    assert plant.dt == 20e-6 and plant.A.shape == (3, 3)
    assert np.allclose(plant.x_eq[:2], [4, 24]) and np.allclose(plant.u_eq, 0.5)
    assert np.allclose([plant.u_min, plant.u_max], [[-0.4], [0.4]])
    assert len(plant.uncertainty.vertices) == 4
    assert np.asarray(problem.contains)[:, :2].tolist() == [[1, 0], [0, 1]]
