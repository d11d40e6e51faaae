import contextlib
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sosdesign as sd
from sosdesign._base.text import spell_out


def printed(value, encoding):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(value, flush=True)
    return stream.buffer.getvalue().decode(encoding)


@given(st.text(), st.sampled_from(["ascii", "cp1252", "cp437", "shift_jis"]))
def test_any_text_fits_any_encoding_and_utf_8_changes_nothing(text, encoding):
    spelt = spell_out(text, encoding)
    assert spelt.encode(encoding, "ignore") == spelt.encode(encoding, "replace")
    assert spell_out(text, "utf-8") == text


def test_only_what_the_encoding_lacks_is_spelt_out():
    assert spell_out("γ ≤ z⁻¹·x₁², Allgöwer", "cp1252") == "gamma <= z^-1·x1², Allgöwer"
    assert spell_out("γ ≤ z⁻¹·x₁², Allgöwer") == "gamma <= z^-1*x1^2, Allgower"


def test_results_and_errors_print_in_any_encoding():
    plant = sd.BilinearSystem([[1, 0], [0, 1]], [1, 1], 0, state_names=["θ", "я"], x_max=1)
    assert "θ" in printed(plant, "utf-8")
    assert "theta" in printed(plant, "cp1252") and r"\u044f" in printed([plant], "cp1252")
    with pytest.raises(sd.InputError) as caught:
        sd.BilinearSystem([[1, 2]], 1, 0)
    assert "1x2" in printed(caught.value, "ascii") and "1x2" in printed([caught.value], "ascii")
    assert printed(sd.AccuracyWarning("γ"), "cp1252").strip() == "gamma"
