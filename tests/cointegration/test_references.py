"""Against urca and vars, Jarner and Jallbjørn (2020), and Haldrup and Rosenskjold (2019)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import mortss as ms
from mortss.cointegration.p_values import rank_p_values
from mortss.cointegration.reduced_rank import CASES

from support import hmd, reference, shared

SERIES = pytest.mark.parametrize("name", ["lc", "cbd"])
URCA_CASES = pytest.mark.parametrize("ecdet", ["ecdet_none", "ecdet_const", "ecdet_trend"])


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def series(name):
    section = reference("urca_uk")[name]
    return pd.DataFrame(section["series"])[section["columns"]]


def with_one_lag(name, ecdet):
    expected = reference("urca_uk")[name]["urca_K2"][ecdet]
    return ms.johansen(series(name), lags=1, deterministic=expected["case"]), expected


def same_statistics(test, expected):
    assert test.nobs == expected["nobs"]
    for name in ("eigenvalues", "trace", "max_eigen"):
        close(getattr(test, name), expected[name])


@SERIES
@URCA_CASES
def test_rank_tests_and_estimates_equal_urca(name, ecdet):
    test, expected = with_one_lag(name, ecdet)
    same_statistics(test, expected)
    alpha, beta = np.array(expected["alpha"]), np.array(expected["beta"])
    close(test.vecm(1).beta, beta[:, :1])
    for rank in range(1, len(alpha) + 1):
        close(test.vecm(rank).alpha @ test.vecm(rank).beta.T, alpha[:, :rank] @ beta[:, :rank].T)


@SERIES
@URCA_CASES
def test_restrictions_equal_urca(name, ecdet):
    test, expected = with_one_lag(name, ecdet)
    expected = expected["restrictions_rank1"]
    on_alpha, on_beta = {"alpha": expected["A"]}, {"beta": expected["H"]}
    for key, restrictions in {"blrtest": on_beta, "alrtest": on_alpha, "ablrtest": on_alpha | on_beta}.items():
        result, vecm = test.test_restrictions(1, **restrictions), test.vecm(1, **restrictions)
        close([result.statistic, result.df, result.p_value], [expected[key][k] for k in ("statistic", "df", "p_value")])
        close(vecm.alpha[1], expected[key]["alpha"])
        close(vecm.beta[1], expected[key]["beta"])


@SERIES
@URCA_CASES
def test_var_form_forecasts_and_residual_tests_equal_vars(name, ecdet):
    test, expected = with_one_lag(name, ecdet)
    n = len(test.trace)
    for rank, wanted in ((int(key[-1]), value) for key, value in expected.items() if key.startswith("vec2var")):
        vecm = test.vecm(rank)
        phi, terms = vecm.var_form()
        close(phi, [wanted["A1"], wanted["A2"]])
        close(terms[:, : len(wanted["deterministic"][0])], wanted["deterministic"])
        close(vecm.cov, wanted["sigma"])
        close(vecm.forecast(10), wanted["forecast"])
        for lags in (10, 16):
            result, figures = vecm.portmanteau(lags), wanted[f"portmanteau_adjusted_lags{lags}"]
            close(result.statistic, figures["statistic"])
            close(chi2.sf(result.statistic, figures["df"]), figures["p_value"])
            assert result.df == n * n * (lags - 1) - n * rank  # Lütkepohl's; that of vars ignores the rank
        for key, result in vecm.normality().items():
            close([result.statistic, result.df, result.p_value], list(wanted["normality"][key].values()))


@SERIES
@pytest.mark.parametrize("case", CASES)
def test_no_lags_equal_the_direct_regression(name, case):
    expected, test = reference("urca_uk")[name]["direct_K1"][case], ms.johansen(series(name), 0, case)
    same_statistics(test, expected)
    for rank, wanted in ((int(key[-1]), value) for key, value in expected.items() if key.startswith("rank")):
        vecm = test.vecm(rank)
        found = {"alpha": vecm.alpha, "beta": vecm.beta, "sigma": vecm.cov, "loglik": vecm.loglik}
        found |= {"forecast_h10": vecm.forecast(10).loc[10], "unrestricted_deterministic": vecm.terms}
        for key, value in found.items():
            close(value, np.empty((len(vecm.alpha), 0)) if wanted[key] is None else wanted[key])


@SERIES
@pytest.mark.parametrize(("kind", "deterministic"), [("const", "constant"), ("both", "trend")])
def test_lag_order_equals_varselect(name, kind, deterministic):
    expected, found = reference("urca_uk")[name]["VARselect"][kind], ms.lag_order(series(name), 5, deterministic)
    assert found.selected == expected["selection"]
    assert_allclose(found.table, pd.DataFrame({key: expected[key] for key in found.table}), rtol=1e-6)


@SERIES
@pytest.mark.parametrize("form", ["level", "difference"])
@pytest.mark.parametrize(("deterministic", "df", "kpss"), [("constant", "drift", "mu"), ("trend", "trend", "tau")])
def test_unit_root_statistics_equal_urca(name, form, deterministic, df, kpss):
    frame = series(name) if form == "level" else series(name).diff().dropna()
    without, table = (ms.unit_roots(frame, deterministic, lags=lags) for lags in (0, 1))
    for column, sections in reference("urca_uk")[name]["unit_root"].items():
        wanted, row = sections[form], table.loc[column]
        close([without.adf[column], row.adf], [wanted[f"df_{df}_lags0"], wanted[f"df_{df}_lags1"]])
        close([row.kpss, row.ers], [wanted[f"kpss_{kpss}"], wanted[f"ers_dfgls_{deterministic}"]])
        assert row.pp == pytest.approx(wanted[f"pp_{deterministic}_z_tau"], rel=0.06, abs=0.06)  # as the notes say


def test_p_values_use_doorniks_coefficients():
    checks = rank_p_values("trace", "restricted_trend", np.array([52.24, 27.748, 13.926, 1.1522]), np.arange(4, 0, -1))
    assert_allclose(checks, [0.323, 0.641, 0.668, 0.992], atol=1e-3)
    table = pd.read_csv(shared("reference/doornik_1998_gamma.csv"), comment="#")
    for (statistic, case), rows in table.groupby(["statistic", "deterministic"]):
        for d in (1, 2, 5):
            mean, variance = rows.iloc[:, 4:].to_numpy() @ [d * d, d, 1, d == 1, d == 2, d**0.5]
            found = rank_p_values(statistic, case, np.array([mean + 3]), np.array([d]))
            close(found, chi2.sf(2 * (mean + 3) * mean / variance, 2 * mean**2 / variance))


def test_jarner_and_jallbjorn():
    paper = reference("papers")["jarner_jallbjorn_2020"]
    for table, name in (("table3", "lc"), ("table4", "cbd")):
        for case, figures in paper[table].items():
            close(ms.johansen(series(name), 0, case).trace, figures["computed"])
    levels = [{"k1_male": 1, "k1_female": -1}, "k2_male", "k2_female"]
    constant, trend = (ms.johansen(series("cbd"), 0, case) for case in ("constant", "restricted_trend"))
    models = {
        "section_5_1_2": ms.johansen(series("lc")).vecm(1),
        "equation_5_5": constant.vecm(1, beta=levels),
        "equation_5_7": constant.vecm(1, beta=levels, alpha=["k1_male"]),
    }
    for section, vecm in models.items():
        granger = vecm.granger()
        found = {
            "alpha": vecm.alpha[1],
            "beta": vecm.beta[1],
            "theta0": vecm.terms.constant,
            "tau1": granger.drift.drift,
        }
        found |= {"mean_of_relation": granger.relations["mean"][1], "ar_coefficient": granger.relations.persistence[1]}
        for key, figures in paper[section].items():
            close(found[key], figures["computed"])
    for section, alpha in (("lr_hypothesis_5_4", None), ("lr_hypothesis_5_6", ["k1_male"])):
        no_trend = [*levels[:-1], {"k2_female": 1, "trend": 0}]
        for key, test, beta in (("against_constant", constant, levels), ("against_restricted_trend", trend, no_trend)):
            result = test.test_restrictions(1, alpha=alpha, beta=beta)
            close([result.statistic, result.df], [paper[section][key]["computed"], paper[section][key]["df"]])
    gap = paper["lr_hypothesis_5_4"]["against_restricted_trend"]["computed"]
    gap -= paper["lr_hypothesis_5_4"]["against_constant"]["computed"]
    close(trend.test_deterministic("constant", 1).statistic, gap)


def test_haldrup_tables_2_to_4_from_the_raw_files():
    paper = reference("papers")["haldrup_rosenskjold_2019"]
    data = {f"{c}_{s}": hmd(c, s, (0, 95), (1950, 2014)) for c in ("FRATNP", "USA") for s in ("male", "female")}
    fits = ms.PFM(noise="gaussian").fit(ms.concat(data), "two-step")
    for table in ("table2", "table3", "table4"):
        for key, figures in paper[table].items():
            if isinstance(figures, dict):
                chosen = ms.Fits({name: fits[name] for name in fits if key in (name, *name.split("_"))})
                assert_allclose(ms.johansen(chosen, 0, "restricted_trend").trace, figures["computed"], rtol=1e-5)
