"""`fit` and `fit_likelihood`, and what can be asked of them."""

import pickle

import jetmin
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

T = np.linspace(0, 5, 12)
Y = 5 * np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.2, T.size)
START = {"amplitude": 1, "rate": 1}


def decay(t, amplitude, rate):
    return amplitude * np.exp(-rate * t)


def test_a_weighted_line_is_that_of_statsmodels():
    weights, grid = 1 + T, T[::3]
    fit = jetmin.fit(lambda t, a, b: a + b * t, T, Y, {"a": 0, "b": 1}, weights=weights)
    known = sm.WLS(Y, sm.add_constant(T), weights).fit()
    assert np.allclose([*fit.values.values()], known.params)
    assert np.allclose([*fit.errors.values()], known.bse)
    assert np.allclose([[*fit.interval(name, 0.9)] for name in "ab"], known.conf_int(0.1), 1e-4)
    forecast = known.get_prediction(sm.add_constant(grid), weights=1 + grid)
    for prediction in (False, True):
        band = fit.band(grid, prediction=prediction)
        assert np.allclose(np.transpose(band), forecast.conf_int(obs=prediction))
    assert np.allclose(fit.derived(lambda b: 2 * b), [2 * known.params[1], 2 * known.bse[1]])


def test_a_profile_is_that_of_brute_force():
    fit = jetmin.fit(decay, T, Y, START, sigma=0.5)

    def excess(rate):
        misfit = np.linalg.lstsq(np.exp(-rate * T)[:, None], Y)[1][0] / 0.25
        return misfit - fit.fun - stats.chi2.ppf(0.95, 1)

    limits = [optimize.brentq(excess, fit.values["rate"], end) for end in (0, 5)]
    found = fit.interval("rate")
    assert np.allclose([*found], limits, atol=1e-3 * np.ptp(limits))
    assert (found.lower_end, found.upper_end) == ("level", "level")


def test_fixed_parameters_bounds_and_losses():
    fixed = jetmin.fit(decay, T, Y, START, fixed={"rate": 0.5})
    shape = np.exp(-0.5 * T)
    assert fixed.values == {"amplitude": pytest.approx(shape @ Y / (shape @ shape)), "rate": 0.5}
    assert fixed.errors["rate"] == 0 and "fixed" in fixed._repr_html_()
    bounded = jetmin.fit(decay, T, Y, START, bounds={"rate": (0.9, None)})
    assert bounded.values["rate"] == 0.9 and bounded.interval("rate").lower_end == "bound"
    spoilt = Y + 9 * (np.arange(T.size) == 6)
    robust = jetmin.fit(decay, T, spoilt, START, loss="cauchy", f_scale=0.3)
    known, _ = optimize.curve_fit(decay, T, spoilt, method="trf", loss="cauchy", f_scale=0.3)
    assert np.allclose([*robust.values.values()], known, 1e-4)


def test_a_likelihood_has_its_closed_form_errors():
    def nll(mean, width):
        return -stats.norm.logpdf(Y, mean, width).sum()

    fit = jetmin.fit_likelihood(nll, {"mean": 0, "width": 1}, bounds={"width": (0, None)})
    assert np.allclose([*fit.values.values()], [Y.mean(), Y.std()], 1e-5)
    assert np.allclose([*fit.errors.values()], Y.std() / np.sqrt([12, 24]), 1e-4)
    assert "standard error" in str(fit)
    with pytest.raises(ValueError, match="likelihood"):
        fit.band(T)


def test_a_lower_minimum_is_adopted_with_a_warning():
    fit = jetmin.fit_likelihood(lambda a: (a * a - 1) ** 2 + a / 2, {"a": 1})
    with pytest.warns(optimize.OptimizeWarning, match="lower minimum"):
        assert fit.interval("a").found_lower
    assert fit.values["a"] < -1


def test_several_starts_find_a_frequency():
    def wave(t, w):
        return np.sin(w * t)

    y = wave(T, 4.0)
    fit = jetmin.fit(wave, T, y, {"w": 1}, bounds={"w": (0, 6)}, starts=12)
    assert fit.values["w"] == pytest.approx(4) and len(fit.minima) > 2
    assert jetmin.curve_fit(wave, T, y, [1], bounds=(0, 6), starts=12)[0] == pytest.approx(4)
    result = jetmin.least_squares(lambda w: wave(T, w) - y, [1], bounds=(0, 6), starts=12, seed=3)
    for minimum in result.minima:
        assert minimum.fun == pytest.approx(((wave(T, minimum.x) - y) ** 2).sum() / 2, abs=1e-12)


def test_a_fit_survives_pickling():
    fit = jetmin.fit(decay, T, Y, START)
    assert pickle.loads(pickle.dumps(fit)).interval("rate") == fit.interval("rate")


def test_the_plots_draw_the_fit_and_its_profiles():
    import matplotlib

    matplotlib.use("svg")
    fit = jetmin.fit(decay, T, Y, START)
    top, bottom = fit.plot(prediction=True).axes
    assert np.allclose(top.lines[-1].get_ydata(), decay(top.lines[-1].get_xdata(), **fit.values))
    assert np.allclose(bottom.lines[-1].get_ydata(), Y - decay(T, **fit.values))
    assert [axes.get_xlabel() for axes in fit.plot_profiles().axes] == ["amplitude", "rate"]


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: jetmin.fit(decay, T, Y, START, fixed=["speed"]), "speed"),
        (lambda: jetmin.fit(decay, T, Y, START, bounds={"speed": (0, 1)}), "speed"),
        (lambda: jetmin.fit(decay, T, Y, START | {"speed": 1}), "speed"),
        (lambda: jetmin.fit(decay, T, Y, {"rate": 1}), "amplitude"),
        (lambda: jetmin.fit(decay, T, Y, START, bounds={"rate": (2, 3)}), "rate.*outside"),
        (lambda: jetmin.fit(decay, T, Y, START, weights=-T), "weights"),
        (lambda: jetmin.fit(decay, T, Y, START, loss="hubert"), "hubert"),
        (lambda: jetmin.fit(decay, T, Y, START, starts=0), "starts"),
        (lambda: jetmin.fit(decay, T, Y, START).interval("speed"), "speed"),
        (lambda: jetmin.fit(decay, T, Y, START).interval("rate", 95), "level"),
        (lambda: jetmin.fit(decay, T, Y, START).band(T, level=0), "level"),
        (lambda: jetmin.fit(decay, T, Y, START).derived(lambda speed: speed), "speed"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(ValueError, match=named):
        call()
