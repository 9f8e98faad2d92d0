"""An account of the fits."""

import math

import numpy as np

from .. import calibrate
from ..numerics import Status
from ._answer import Answer, Unanswered
from ._indication import Known
from ._numbers import figure, listed, percent
from ._sizes import rebuilt
from ._work import Figures


def answer(known: Known) -> Answer:
    """The calibration's section. Each part adds its findings and warnings."""
    result = Answer({"status": "OK", "findings": []})
    for part in (_tariff, _credibility, _frequency, _severity, _demand):
        try:
            result.figures[part.__name__[1:]] = {"status": "OK", **part(known, result)}
        except Unanswered as gap:
            result.figures[part.__name__[1:]] = gap.figures
    return result


def _tariff(known: Known, result: Answer) -> Figures:
    design, tariff = known.book.rater.design, known.book.main.get("tariff")
    if design is None or tariff is None:
        raise Unanswered("It needs rating factors: name them with --factor NAME.")
    if tariff["status"] != Status.OK:
        raise Unanswered("The tariff could not be fitted.", Status(int(tariff["status"])).name)
    factors: dict[str, list[Figures]] = {}
    for line, (name, level) in enumerate(design.labels):
        label = figure(level) if isinstance(level, float) else "missing" if level is None else level
        numbers = {key: column[line] for key, column in tariff["table"].items()}
        factors.setdefault(name, []).append({"level": str(label), **numbers})
    if (crossed := design.interactions(tariff["interactions"])).pairs:
        for row in crossed.to_pandas().to_dict("records"):
            factors.setdefault(row.pop("factor"), []).append(row)
    outcomes = "capped losses" if known.book.rating else "claims"
    result.figures["findings"].append(f"A tariff of {outcomes} rates by {listed(list(factors))}.")
    return {"source": "fitted", "of": outcomes, "relativities": factors}


def _credibility(known: Known, result: Answer) -> Figures:
    rating, rater, say = known.rating, known.book.rater, result.figures["findings"].append
    unit = "a policy" if known.book.table.exposure is None else "a unit of exposure"
    say(f"Losses average {figure(rating['flat'])} for {unit} in a period.")
    if rating["capped_rows"]:
        say(
            f"{rating['capped_rows']:,} large losses are capped for credibility, and the excess "
            f"({percent(rating['excess'] / rating['flat'])} of all losses) is spread by exposure."
        )
    if rating["between"] <= 0:
        result.warnings.append(
            "The variance between policies comes out negative or zero "
            f"({figure(rating['between'])}), so no policy gets any credibility. "
            "A lower large_loss_cap may reveal differences."
        )
    usable = ~np.isnan(rater.outcomes) & (np.asarray(rater.rows.exposures) > 0)
    return {
        "source": "fitted",
        "mean": rating["mean"],
        "between": np.fmax(rating["between"], 0),
        "raw_between": rating["between"],
        "within": rating["within"],
        "flat_rate": rating["flat"],
        "cap": rating["cap"],
        "capped_rows": rating["capped_rows"],
        "excess_rate": rating["excess"],
        "rows_left_out": known.book.table.policy.size - usable.sum(),
    }


def _frequency(known: Known, result: Answer) -> Figures:
    fit, table = known.counts, known.book.table
    assert table.count is not None
    spread = f"gamma shape {figure(fit['shape'])}" if fit["overdispersed"] else "alike for all"
    result.figures["findings"].append(
        f"A new policy of average size has {figure(fit['newcomer'])} claims a period ({spread})."
    )
    used = ~np.isnan(table.count) & (True if table.exposure is None else table.exposure > 0)
    if left_out := np.count_nonzero(~used):
        result.warnings.append(
            f"{left_out:,} rows have no count or no exposure, and are left out of the frequency."
        )
    if known.claims and known.claims.amount.size != table.count[used].sum():
        result.warnings.append(
            f"The policies count {table.count[used].sum():,.0f} claims, and the claims file has "
            f"{known.claims.amount.size:,}."
        )
    return {
        "source": "fitted",
        "shape": fit["shape"],
        "rate": fit["rate"],
        "stderr": dict(zip(("shape", "rate"), np.sqrt(np.diag(fit["covariance"])), strict=True)),
        "log_likelihood": fit["log_likelihood"],
        "overdispersed": fit["overdispersed"],
        "fitted_mean": fit["shape"] / fit["rate"],
        "observed_mean": fit["flat"],
    }


def _severity(known: Known, result: Answer) -> Figures:
    sizes, say = known.sizes(), result.figures["findings"].append
    claims, chosen = sizes.claims, sizes.chosen
    shown, observed = chosen or sizes.fits[0], figure(sizes.observed_mean)
    cut = f" up to the limit of {figure(sizes.limit)}" if sizes.limit < math.inf else ""
    mean = f"mean {figure(shown['mean'])}{cut}"
    if chosen:
        about = ", ".join(f"{k} {figure(x)}" for k, x in chosen["distribution"].items())
        say(f"Claim sizes are {chosen['family']} ({about}): {mean}, against {observed} observed.")
        if chosen["tail_index"] <= 2:
            result.warnings.append(
                f"Without a limit the fitted {chosen['family']} has an infinite "
                f"{'mean' if chosen['tail_index'] <= 1 else 'variance'}; the deductible answer "
                f"rests on the assumed limit of {figure(sizes.limit)}."
            )
    else:
        miss = (
            "none has a maximum" if shown["status"] else f"the best, {shown['family']}, has {mean}"
        )
        say(
            f"Claim sizes are taken as observed, with mean {observed}, because no fitted family "
            f"has both that mean and a finite variance ({miss})."
        )
        result.warnings.append(
            "Observed claim sizes allow for nothing above the largest, below a claim's deductible "
            "or above its limit, and the standard errors leave out their uncertainty."
        )

    def distance(fit: Figures) -> float:
        columns = claims.amount, claims.deductible, claims.limit
        return math.nan if fit["status"] else calibrate.goodness_of_fit(rebuilt(fit), *columns)[0]

    return {
        "source": "fitted",
        "priced_on": chosen["family"] if chosen else "Empirical",
        "limit": sizes.limit,
        "fitted_mean": shown["mean"],
        "observed_mean": sizes.observed_mean,
        "families": [
            {
                "family": fit["family"],
                "status": Status(int(fit["status"])).name,
                "parameters": fit["distribution"],
                **{name: fit[name] for name in ("stderr", "log_likelihood", "aic")},
                "distance": distance(fit),
            }
            for fit in sizes.fits
        ],
    }


def _demand(known: Known, result: Answer) -> Figures:
    fit = dict(known.demand())
    result.warnings += [f"Renewals: {note}" for note in fit.pop("notes", ())]
    if fit["status"] == "OK":
        low, high = fit["price_range"]
        controls = f", allowing for {listed(fit['controls'])}" if fit["controls"] else ""
        result.figures["findings"].append(
            f"Renewals have an elasticity of {figure(fit['elasticity'])} (s.e. "
            f"{figure(abs(fit['elasticity'] * fit['stderr'] / fit['slope']))}) at {percent(low)} "
            f"to {percent(high)} of the last premium{controls}. New business is taken to match it."
        )
    elif fit["status"] != "SKIPPED":
        result.warnings.append(f"The renewals are not used. {fit['reason']}")
    return fit
