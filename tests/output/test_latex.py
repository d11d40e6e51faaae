"""The LaTeX is read back, and its theorem is tried with the numbers as they are printed."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import sosdesign as sd

# An equation ends with its block, or at a line break that no continuation follows.
END = r"(?:\.\n| \\\\\s+[^&\s])"


def number(text):
    return float(re.sub(r" \\cdot 10\^\{(.*?)\}", r"e\1", text))


def read(text):
    """The law, V and γ of a fragment about two states, x₁ and x₂."""

    def formula(source):
        source = re.sub(r"\\\\\s+&\\quad", "", source).replace(r"\,", "*")
        source = re.sub(r"\^\{(.*?)\}", r"**\1", re.sub(r" \\cdot 10\^\{(.*?)\}", r"e\1", source))
        return lambda x: eval(re.sub(r"x_\{(\d)\}", r"x[:, \1 - 1]", source), {"x": x})

    def matrix(name):
        found = re.search(rf"(?s){name} &= \\left\[.*?\n(.*?)\n  \\end", text)
        rows = found[1].split("\\\\") if found else ["0", "0"]
        return np.array([[number(entry) for entry in row.split("&")] for row in rows])

    top, below = (formula(re.search(rf"(?s)c_\{{{k}\}} &= (.*?){END}", text)[1]) for k in (1, 0))
    higher = re.search(rf"(?s)P\\,\\mathbf\{{x\}}( \\\\\s+&.*?){END}", text)

    def V(x):
        value = ((x @ matrix("P")) * x).sum(axis=1) / (1 + x @ matrix("q")[:, 0])
        return value + (formula(higher[1])(x) if higher else 0)

    return lambda x: (top(x) / below(x))[:, None], V, number(re.search(r"V \\le (.*?)\$", text)[1])


@pytest.mark.parametrize("kind", ["paper", "offset", "quartic"])
def test_the_theorem_holds_for_the_printed_numbers(kind, request):
    design = request.getfixturevalue(kind)
    text, plant, region = sd.export(design, "latex"), design.plant, design._sublevel
    law, V, gamma = read(text)
    assert "\nThere the inputs" in text
    assert 0.999 * design.gamma <= gamma <= design.gamma
    rim = region.rim(np.random.default_rng(0).normal(size=(2000, 2))) @ region.T.T
    x = np.vstack([share * rim for share in (1.00001, 1, 0.99999, 0.9999, 0.999, 0.5, 1e-3)])
    assert V(x) == pytest.approx(design.V(x), rel=1e-2)
    u = law(x := x[V(x) <= gamma])
    assert (V(plant.step(x, u)) < V(x)).all()
    assert ((u >= plant.u_min) & (u <= plant.u_max)).all()


def test_all_digits_give_the_law_itself(paper):
    law, _, gamma = read(sd.export(paper, "latex", digits=17))
    assert law(x := np.array([[0.7, -1.1]])) == pytest.approx(paper.controller(x), rel=1e-12)
    assert gamma == paper.gamma


@pytest.mark.parametrize("digits", [1, 2])
def test_too_few_digits_get_no_theorem_and_gamma_is_rounded_down(digits):
    # With x⁺ = 2x + u and |u| ≤ 1, γ is just below 1, and rounds up to a false claim.
    text = sd.export(
        sd.synthesize(sd.BilinearSystem(2, 1, 0, u_max=1), P=1), "latex", digits=digits
    )
    assert f"V \\le 0.{'9' * digits}$" in text
    assert "the proof does not cover them" in text
    assert "There the" not in text


def test_a_floor_and_a_cost_bound_are_rounded_up(servo):
    text = sd.export(servo, "latex", digits=3)
    floor = number(re.search(r"\^\+\) \\le (.*?)\$", text)[1])
    factor = number(re.search(r"at most\n\$(.*?)\\,", text)[1])
    assert servo.floor <= floor <= 1.01 * servo.floor
    assert 1 <= factor * servo.V([0.1, 0]) / servo.cost_bound([0.1, 0]) <= 1.01
    assert r"$\hat{V} \le" in text
    assert r"\mathrm{sum}_{V}^+ &= \mathrm{sum}_{V} + 1\,\Delta V" in text


@pytest.mark.parametrize(
    "names, symbols, input_name",
    [
        (["ток1", "电压"], "x_{1}, x_{2}", "u_{1} &= c_{1}"),
        (["c1", "c2"], "c_{1}, c_{2}", r"u_{1} &= \hat{c}_{1} / \hat{c}_{0}"),
        (["2", "x1"], r"\tilde{x}_{1}, x_{1}", "u_{1} &="),
        (["v1", "v_1"], "v_{1}, x_{2}", "u_{1} &="),
    ],
)
def test_every_signal_has_a_symbol_of_its_own(paper, names, symbols, input_name):
    text = sd.export(replace(paper, plant=replace(paper.plant, state_names=names)), "latex")
    assert f"({symbols})" in text
    assert input_name in text
    assert ("% x_{2} stands for 电压" in text) == ("电压" in names)


def test_it_holds_only_our_own_commands(design):
    body = re.sub(r"(?m)^%.*|%$", "", sd.export(design, "latex"))
    ours = "begin end mathbf mathrm top cdot quad left right le ne hat allowdisplaybreaks"
    commands = set(re.findall(r"\\([a-zA-Z]+)", body.replace("\\\\", "")))
    assert commands <= {*ours.split(), "Delta", "theta", "omega"}
    assert body.isascii()
    assert not set(body) & set("%#~")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_it_typesets(hostile, quartic, robust, servo, tmp_path):
    foreign = replace(quartic, plant=replace(quartic.plant, state_names=["ток", "电压"]))
    body = "".join(sd.export(each, "latex") for each in (hostile, foreign, robust, servo))
    page = (
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "page.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
