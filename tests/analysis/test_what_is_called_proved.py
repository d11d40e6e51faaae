import warnings
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from threadpoolctl import threadpool_info, threadpool_limits

import sosdesign as sd
from sosdesign._analysis import attraction
from sosdesign._proof.sos.squares import Square

x, y = sp.symbols("x y")
VAN_DER_POL = [-y, x + (x**2 - 1) * y]


@pytest.fixture(scope="module")
def quartic():
    return sd.region_of_attraction(VAN_DER_POL, [x, y], degree=4, iterations=2)


def test_v_and_gamma_keep_the_claim_as_printed(quartic):
    text = str(quartic)
    V, rest = text.split("\n  V ")[1].split("gamma", 1)
    typed = replace(quartic, V=sp.sympify(" ".join(V.split())), gamma=float(rest.split()[0]))
    assert "rounded" not in text and typed.V != quartic.V
    assert typed.verify() and sd.validate(typed, samples=2000)


def test_a_v_that_does_not_fit_the_screen_is_said_to_be_rounded(quartic, monkeypatch):
    monkeypatch.setattr("sosdesign._analysis.region._MOST_LETTERS", 50)
    assert "does not keep the claim" in str(quartic)


@pytest.mark.parametrize(
    "change",
    [
        {"gamma": np.inf},
        {"gamma": 100.0},
        {"gamma": np.nan},
        {"gamma": -1.0},
        {"V": x**2 + y**2},
        {"V": sp.S(0)},
        {"V": x**4 + y},
        {"f": (y, x)},
        {"f": (-y,)},
        {"x": (y, x)},
        {"discrete": True},
    ],
)
def test_an_edited_region_is_never_called_proved(quartic, change):
    edited = replace(quartic, **change)
    assert "proved" not in str(edited) + edited._repr_html_() and "NOT PROVED" in str(edited)
    for use in (edited.verify, lambda: edited.certificate):
        with pytest.raises(sd.VerificationError):
            use()


@pytest.mark.parametrize("term", [x / 10**30, sp.Rational(1, 10**30)])
def test_terms_of_v_that_a_claim_has_no_room_for_are_not_overlooked(quartic, term):
    with pytest.raises(sd.VerificationError):
        replace(quartic, V=quartic.V + term).verify()


@pytest.mark.parametrize(
    "last",
    [Square(np.eye(1, 4, dtype=int), np.eye(1)), Square(np.eye(2, 4, dtype=int), np.diag([1, 0]))],
)
def test_a_fall_that_is_not_strict_is_no_proof(last):
    # With y' = 0 the fall is 2·x², which is a sum of squares, but y never moves.
    region = sd.region_of_attraction([-x, -y], [x, y], x**2 + y**2)
    squares = {"decrease": [Square(np.eye(1, 4, dtype=int), np.eye(1)), last]}
    forged = replace(region._certificates[0], scaling=np.eye(2), squares=squares)
    with pytest.raises(sd.VerificationError, match="strict"):
        replace(region, f=(-x, sp.S(0)), _certificates=[forged]).verify()


def test_blas_keeps_to_one_thread_and_the_process_is_left_as_it_was(monkeypatch):
    def threads():
        return [each["num_threads"] for each in threadpool_info()]

    def watched(*arguments):
        seen.append((max(threads()), [*warnings.filters]))
        return (yield from prove(*arguments))

    seen, prove = [], attraction.prove_region
    sd.region_of_attraction([-x + x**3], [x], iterations=0)
    monkeypatch.setattr(attraction, "prove_region", watched)
    with threadpool_limits(2):
        before = threads(), [*warnings.filters], np.geterr()
        sd.region_of_attraction([-x + x**3], [x], iterations=0)
        assert (threads(), [*warnings.filters], np.geterr()) == before
    assert seen and all(each == (1, before[1]) for each in seen)
