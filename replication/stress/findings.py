"""Each conclusion of our own, with the control or check that it had to pass. The tests require that all do."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from replication import datasets
from replication.models import breakpoint
from replication.papers import choi2020, jeong2020, kim2020, kim2021, shin2021
from replication.show.tables import day, spanning
from replication.stress import choi2020 as choi
from replication.stress import choi2020_worlds, countries, shin2021_worlds, synthesis
from replication.stress import jeong2020 as jeong
from replication.stress import kim2020 as kim
from replication.stress import kim2021 as phases
from replication.stress import shin2021 as shin


class Finding(NamedTuple):
    """What we say, how we tried to break it, what came of that, and whether it bears out what we say."""

    finding: str
    control: str
    result: str
    stands: bool


def of_kim2020() -> list[Finding]:
    given = kim2020.active_cases(), kim2020.GAMMA, kim2020.POPULATION
    covered = kim.coverage(*given).break_date.iloc[:4]
    sweep, variants = kim2020.over_gamma(given[0], kim2020.GAMMA_RANGE), kim.variants(*given)
    dates, peaks = pd.concat([sweep.break_date, variants.break_date]), sweep.peak_no_break
    errors = [breakpoint.fit(given[0], gamma, given[2]).sse for gamma in sweep.index[[0, -1]]]
    power = kim.second_break_power(*given)
    return [
        Finding(
            "The turn in active cases is dated to within days, if errors fade within about ten.",
            "Other sources, starts and γ; simulated breaks under four kinds of error.",
            f"It runs from {day(dates.min())} to {day(dates.max())}. Its interval covers {spanning(covered, '.0%')}.",
            (dates.max() - dates.min()).days < 7 and covered.min() >= 0.9,
        ),
        Finding(
            "The averted peak rests on an assumed γ.",
            "Can the fit choose within the paper's own range of γ?",
            f"The SSE changes by {abs(errors[0] / errors[1] - 1):.1%}, and the peak by a factor of "
            f"{peaks.max() / peaks.min():.0f}.",
            abs(errors[0] / errors[1] - 1) < 0.05 and peaks.max() > 3 * peaks.min(),
        ),
        Finding(
            "The data cannot tell one break from two.",
            "Our test, on simulated series that do have two.",
            f"It finds the second in {power:.0%}.",
            power < 0.5,
        ),
    ]


def of_jeong2020() -> list[Finding]:
    daily, mean, cv = jeong2020.daily_cases(), jeong2020.SERIAL_MEAN, jeong2020.SERIAL_CV
    totals = jeong2020.from_one_case(daily, jeong2020.SCENARIOS[2])
    (_, right), (_, noisy), (_, wandering) = jeong.interval_coverage(totals).iterrows()
    korea, steady = jeong.spreads(jeong.specifications(daily), mean, cv), jeong.spreads_if_right(daily, mean, cv)
    widths = (korea.high - korea.low) / (steady.high - steady.low)
    marks = jeong.rt_landmarks(daily, mean, mean * cv)
    return [
        Finding(
            "The interval for R₀ is too narrow, as the counts are overdispersed.",
            "The paper's birth process, simulated with and without Korea's dispersion.",
            f"Korea's dispersion is {jeong.dispersion(totals):.0f}; the process gives under {right.dispersion:.1f}. "
            f"The interval covers {right.paper:.0%} without it and {noisy.paper:.0%} with it.",
            jeong.dispersion(totals) > right.dispersion
            and right.paper > 0.9
            and noisy.paper < 0.6 < 0.9 < noisy.scaled,
        ),
        Finding(
            "Our wider interval is a minimum.",
            "The same, with a growth rate that wanders.",
            f"It covers {noisy.scaled:.0%} with independent scatter, and {wandering.scaled:.0%} then.",
            wandering.scaled < 0.8,
        ),
        Finding(
            "Growth was not steady, so R₀ depends on the window. The rest of the specification curve is our doing.",
            "The same choices, on steady growth at the paper's rate.",
            f"Korea's spread is {widths[jeong.MODEL_2]:.1f} times the control's over Model 2's windows, and "
            f"{widths[jeong.ALL_CHOICES]:.1f} times over all choices.",
            widths[jeong.ALL_CHOICES] < 1.3 and widths[jeong.MODEL_2] > 2,
        ),
        Finding(
            "R fell below 1 after the peak, and rose again after the easing.",
            "The renewal method with other windows, intervals and local cases.",
            f"It falls on {spanning(marks.below)}, and rises on {spanning(marks.above)}.",
            all(np.ptp(marks[name]).days <= 7 for name in ("below", "above"))
            and marks.above.min() > datasets.policy().date.max(),
        ),
    ]


def of_choi2020() -> list[Finding]:
    reports = choi2020.reports()
    sweep = choi.over_isolation(reports.A, choi.INFECTIOUS_DAYS)
    scores = choi2020_worlds.summarised(choi2020_worlds.timing(reports.A)).loc[choi2020_worlds.CLEAN]
    imputed, delayed = (scores.loc["t1", method] for method in choi2020_worlds.METHODS)
    timing = choi.timing(reports.A, reports.B)
    late = [(draws.t1 >= choi.GRID_START).mean() for draws in timing.values()]
    right, dispersion = choi2020_worlds.papers_procedure(reports.A), choi.dispersion(reports.A)
    shrinks, trend_wins = (timing["Series A"].r_after < 1).mean(), right[f"trend wins: {choi.HINDSIGHT}"].mean()
    return [
        Finding(
            "R ended below 1. The share of transmission that remained rests on α and on the method.",
            f"Infectious periods of {spanning(sweep.index)} days; the delay model.",
            f"R ends at {spanning(sweep.r_after, '.2f')}, and the share is {spanning(sweep.share, '.0%')}. The delay "
            f"model puts {shrinks:.0%} on R below 1.",
            sweep.r_after.max() < 1 and sweep.share.max() > 2 * sweep.share.min() and shrinks > 0.95,
        ),
        Finding(
            "Imputed onsets cannot date the fall. A delay in the likelihood can, on clean data.",
            "Both, on epidemics with the paper's own dates.",
            f"The error in T₁ is {imputed.bias:+.1f} days by imputation, and {delayed.bias:+.1f} by the likelihood.",
            imputed.bias < -2 and abs(delayed.bias) < 0.5 and delayed.covered >= 0.9,
        ),
        Finding(
            "Korea's reports do not place T₁, and do not rule out the paper's.",
            "Other series, windows, delays, α and priors.",
            f"A start as late as the paper's grid has a probability of {spanning(late, '.0%')}.",
            np.median(late) > 0.05 and max(late) < 0.95,
        ),
        Finding(
            "The intervals are too narrow. Imputation biases the fit, and causes much of the overdispersion.",
            "The paper's procedure, on epidemics from its own model.",
            f"The share comes out {right.share_ratio.mean() - 1:.0%} too high. The dispersion is "
            f"{spanning(right.dispersion, '.1f')}, and Korea's {dispersion:.1f}.",
            right.share_ratio.min() > 1.1 and dispersion > right.dispersion.max() > 2,
        ),
        Finding(
            "A race between its forecast and a trend does not test the model.",
            "The same race, where the model is true.",
            f"The trend wins {trend_wins:.0%} of the time, even with later reports.",
            trend_wins > 0.5,
        ),
    ]


def of_shin2021() -> list[Finding]:
    daily = datasets.shin_daily()
    fits, refits = shin2021.fit_all(daily), shin.refits(daily)
    whole = shin.centred_r_squared(fits["whole", "SIR"])
    waves = [shin.centred_r_squared(fits[wave, "SIR"]) for wave in shin2021.WAVES]
    excess = pd.Series({key: fit.sse / fits[key].sse - 1 for key, fit in shin2021.at_published(fits).items()})
    short = excess.index.isin(shin2021.not_minima(fits))
    (_, one), (_, inherited) = shin2021_worlds.ratio_by_start(daily).iterrows()
    choice = shin2021_worlds.model_choice(daily).groupby(level=0).mean()
    spans = [shin.span(shin.profiles(refits[shin.ACTIVE_DAILY][w, "SEIRD"], shin.FACTORS)) for w in shin2021.WAVES]
    stays = [shin.days_to_discharge(daily, wave) for wave in shin2021.WAVES]
    return [
        Finding(
            "Each wave needs its own fit, and discharge was slowest in the first.",
            "A centred R², and days to discharge counted with no model.",
            f"R² is {whole:.2f} for the year and {spanning(waves, '.2f')} by wave. The first wave has "
            f"{stays[0]:.0f} days, the others {spanning(stays[1:])}.",
            min(waves) > 2 * whole and stays[0] == max(stays),
        ),
        Finding(
            "Some published fits are not minima.",
            "The same comparison on the paper's other fits.",
            f"Their SSEs exceed ours by {excess[~short].max():.3%} at most; these, {spanning(excess[short], '.0%')}.",
            excess[~short].max() < 0.001 < 0.02 < excess[short].min(),
        ),
        Finding(
            "The ratios depend on how each wave is started.",
            "The paper's start, on waves whose R₀ is known.",
            f"It gives {one.paper:.1f} for {one.true:.1f} if the wave does begin from one case, and "
            f"{inherited.paper:.1f} for {inherited.true:.1f} if it inherits cases.",
            abs(one.paper / one.true - 1) < 0.02 and inherited.paper > 1.5 * inherited.true,
        ),
        Finding(
            "The data do not show whether there is an exposed stage.",
            "AIC on simulated waves, with the start handled the other way.",
            f"By wave, it finds a true exposed stage in {spanning(choice.seir_found, '.0%')}, and a false one in "
            f"{spanning(1 - choice.sir_found, '.0%')}.",
            choice.seir_found.max() < 0.5 and choice.sir_found.max() < 0.5,
        ),
        Finding(
            "With an exposed stage, transmission is loosely identified.",
            "The profile interval's coverage on simulated waves.",
            f"It spans a factor of {spanning(spans)}, and covers {spanning(choice.covered, '.0%')} by wave.",
            min(spans) > 2 and choice.covered.mean() >= 0.9,
        ),
    ]


def of_kim2021() -> list[Finding]:
    totals, people = kim2021.regional_totals(), datasets.regions().population
    y, (lower, upper) = kim2021.changes(totals), (kim2021.LOWER, kim2021.UPPER)
    signals = phases.signals(phases.backtest(y[: phases.LAST_DAY], people, lower, upper), totals)
    races = phases.matched_leads(signals)
    main, medians = races[["Nation", "Capital area"]].stack([0, 1]), races.median(axis="columns")
    bounds = phases.over_bounds(y, [(a, upper) for a in phases.LOWER_BOUNDS])
    found = [phases.quiet_sd_found(phases.TRUE_QUIET_SD, a, upper) for a in (2.0, lower)]
    weighted = phases.over_weights(kim2021.posterior(y).smoothed, totals)
    first_wave = [len(kim2021.warning_days(series, kim2021.FIRST_WAVE)) for series in weighted.values()]
    return [
        Finding(
            "In real time the model warns within days of a weekly mean of cases, with no steady lead.",
            "The same areas, days and false alarms, under several rules.",
            f"Its lead is {spanning(main, '+.0f')} days for the capital area and the nation. Over all areas the "
            f"median is {spanning(medians, '+.0f')}.",
            main.min() < 0 < main.max() and medians.between(-7, 1).all(),
        ),
        Finding(
            "The prior's bound a decides what counts as quiet.",
            f"Regions simulated from the model, with θ₁ = {phases.TRUE_QUIET_SD:g}.",
            f"There θ₁ stays at {spanning(found, '.1f')} as a moves. On Korea it follows a, from "
            f"{spanning(bounds.theta1, '.1f')}.",
            np.ptp(found) < 0.5 and np.allclose(bounds.theta1, phases.LOWER_BOUNDS, rtol=0.1),
        ),
        Finding(
            "The first wave's silence comes from the weights.",
            "The same probabilities, weighted by recent cases.",
            f"It then has {first_wave[-1]} days of warning, against {first_wave[0]}.",
            first_wave[0] == 0 < first_wave[-1],
        ),
    ]


def of_synthesis() -> list[Finding]:
    scale, spreads = synthesis.one_scale(), synthesis.spread_by_interval()
    own = scale.own.max() / scale.own.min()
    lags = synthesis.clock_lags(choi2020.reports().A)
    turn = choi2020_worlds.summarised(choi2020_worlds.timing(choi2020.reports().A)).xs("turn", level="date")
    return [
        Finding(
            "Generation times explain much of the spread in R.",
            f"Common serial intervals of {spanning(spreads.index, 'g')} days.",
            f"A spread of {own:.0f} to one becomes {spanning(spreads, '.1f')} to one.",
            spreads.max() < own / 2,
        ),
        Finding(
            "A break in active cases comes days after the turn in onsets.",
            "Both estimators, on epidemics whose turn is known.",
            f"The break is {spanning(lags.active)} days late. The delay model's error averages "
            f"{spanning(turn.bias, '+.1f')}.",
            lags.active.min() >= 2 and turn.bias.abs().max() < 1.5 and turn.covered.min() >= 0.9,
        ),
    ]


def of_countries() -> list[Finding]:
    rules, over, ranged = countries.Rules(), countries.over_countries, countries.ranged
    found, control = (countries.study(some, rules) for some in (countries.cohort(rules), countries.simulated()))
    found["policy_date"] = countries.policy_dates(rules)
    held = found[1::2]
    strays = [held.growth_model2_real_totals - held.growth_rate, countries.slow_growth_gaps(rules)]
    false = (countries.without_policy(found).within_weeks <= 0.05).mean()
    p = countries.over_weekdays(held)
    scores = [countries.forecast_scores(*pair, rules).score for pair in ((held, found[::2]), (control, control))]
    gaps, like = ([score[name] - score.flat for score in scores] for name in ("own", "model"))
    loose = [(rows.waves_unidentified / rows.waves).astype(float) for rows in (held, control)]
    leads = [countries.leads(held, calm, rival) for calm in ("before", "around") for rival in ("weekly", "rt")]
    return [
        Finding(
            "Jeong et al.'s Model 2 overstates slow growth.",
            "The held-out half, and simulated slow, steady growth.",
            f"By {ranged(strays[0], '.2f')} a day, and by {ranged(strays[1], '.2f')} in simulations.",
            all(over(stray)[1] > 0 for stray in strays),
        ),
        Finding(
            "The evidence that breaks follow a country's own policy date is modest.",
            "The held-out half, and our test on breaks that ignore policy.",
            f"There p is {spanning(p, '.2f')}, by the day on which weeks begin. The test finds a false link in "
            f"{false:.0%}.",
            min(p) > 0.01 and false < 0.1,
        ),
        Finding(
            "The SIHR forecast is no better than a flat one.",
            "The held-out half, and simulated falls.",
            f"Its score less the flat one's is {ranged(gaps[0], '.2f', np.mean)}, and in simulations "
            f"{ranged(gaps[1], '.2f', np.mean)}. Given like intervals, it is {ranged(like[0], '.2f', np.mean)} and "
            f"{ranged(like[1], '.2f', np.mean)}.",
            over(gaps[0], np.mean)[2] > 0 and over(like[0], np.mean)[2] > 0 > over(like[1], np.mean)[2],
        ),
        Finding(
            "Most waves' rates are not identified.",
            "The held-out half, and simulated waves.",
            f"{loose[0].mean():.0%} are not, against {loose[1].mean():.0%} in simulations.",
            loose[0].mean() > 0.5 and loose[1].mean() < 0.25,
        ),
        Finding(
            "The phase model warns no earlier than Rt or a weekly mean.",
            "The held-out half, under two definitions of calm.",
            f"Its median lead is {spanning(lead.median() for lead in leads)} days.",
            all(over(lead)[1] <= 0 for lead in leads),
        ),
    ]


BY_CHAPTER = {
    "Kim, Seo and Yeom": of_kim2020,
    "Jeong et al.": of_jeong2020,
    "Choi et al.": of_choi2020,
    "Shin": of_shin2021,
    "W. Kim": of_kim2021,
    "Across the papers": of_synthesis,
    "Other countries": of_countries,
}


def table() -> pd.DataFrame:
    """All of them, indexed by whom they concern."""
    rows = [(name, finding) for name, findings in BY_CHAPTER.items() for finding in findings()]
    return pd.DataFrame([finding for _, finding in rows], [name for name, _ in rows])
