"""Other libraries on top of jetmin, beside their own default answers."""

import jetmin
import lmfit
import numpy as np
import pytest
import statsmodels.api as sm
from astropy.modeling import fitting, models
from jetmin import _native
from scipy import optimize
from sklearn.linear_model import LogisticRegression

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(200, 2))
T = np.linspace(-3, 3, 60)
PEAK = 2 * np.exp(-((T - 0.4) ** 2)) + RANDOM.normal(0, 0.02, 60)
LABELS = X @ [1, -1] + RANDOM.logistic(size=200) > 0
GROUPS = np.arange(200) // 10
LEVELS = X[:, 0] + RANDOM.normal(size=20)[GROUPS] + RANDOM.normal(size=200)
SERIES = sm.tsa.arma_generate_sample([1, -0.6], [1, 0.3], 200, distrvs=RANDOM.standard_normal)

FITS = {
    "astropy": lambda: fitting.TRFLSQFitter()(models.Gaussian1D(1, 0, 1), T, PEAK).parameters,
    "scikit-learn": lambda: LogisticRegression(tol=1e-8).fit(X, LABELS).coef_,
    "lmfit": lambda: lmfit.models.GaussianModel().fit(PEAK, x=T, method="least_squares").best_fit,
    "logit": lambda: sm.Logit(LABELS, X).fit(method="minimize", disp=0).params,
    "mixed": lambda: sm.MixedLM(LEVELS, X, GROUPS).fit(method="minimize").params,
    "state space": lambda: (
        sm.tsa.SARIMAX(SERIES, order=(1, 0, 1)).fit(method="minimize", disp=0).params
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_library_runs_on_jetmin_inside_the_block_alone(name, monkeypatch):
    runs = []
    for kind in ("minimize", "fit"):
        solve = getattr(_native, kind)
        monkeypatch.setattr(_native, kind, lambda *job, solve=solve: runs.append(1) or solve(*job))
    with jetmin.instead_of_scipy():
        with jetmin.instead_of_scipy():
            pass
        ours = FITS[name]()
    count = len(runs)
    assert ours == pytest.approx(FITS[name](), rel=2e-3, abs=1e-6)
    assert 0 < count == len(runs) and jetmin.minimize is not optimize.minimize


def test_shgo_takes_our_method():
    result = optimize.shgo(
        optimize.rosen, [(-2, 2)] * 2, minimizer_kwargs={"method": jetmin.minimize}
    )
    assert result.x == pytest.approx(1, rel=1e-5)
