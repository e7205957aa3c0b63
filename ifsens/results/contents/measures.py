"""The measures of sensitivity that a report sets side by side, and all that it says of each."""

from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Measure:
    title: str  # above its columns
    name: str  # within a sentence
    legend: str  # under the table of tipping points
    method: str = ""  # in the methods paragraph, with the words that cite its source
    benchmark_heads: dict[str, str] = field(default_factory=dict)  # by column of `benchmark`
    benchmark_legend: str = ""
    legend_among_arms: str = ""  # in place of the legend, with three or more arms


TILT = Measure(
    title="Tilt",
    name="tilt",
    legend="The tilt is along gamma0 = -gamma1; where gamma0 is positive, hidden confounding alone "
    "gives the treated higher outcomes than controls with the same covariates.",
    legend_among_arms="The tilt is along gamma0 = -gamma1, and sets each arm against all the rest. "
    "Where gamma0 is positive, people who did not get the reference treatment would have had "
    "higher outcomes on it than people with the same covariates who did. People who did not get "
    "the compared treatment would have had lower outcomes on it than those who did.",
    method="the tipping point of an exponential tilt (Chang et al.)",
    benchmark_heads={"gamma0": "gamma0", "gamma1": "gamma1"},
    benchmark_legend="A covariate tilts each arm by its own amount, so its gammas cannot be "
    "compared with the tipping point, where gamma0 = -gamma1. Read the estimates instead: with no "
    "tilt, with a hidden confounder that acts as the covariate does, and with one that acts in "
    "reverse. Such a confounder could explain the effect away if either of the last two reaches no "
    "effect.",
)
MISSING = Measure(
    title="Missing outcomes",
    name="tilt of missing outcomes",
    legend="Missing outcomes are tilted along delta0 = -delta1; where delta0 is positive, they are "
    "higher than the observed ones among the controls, and lower among the treated.",
)
OMITTED = Measure(
    title="Omitted variable",
    name="omitted variable model",
    legend="The robustness value is the share of the residual variation of both the outcome and "
    "the treatment that a hidden confounder would have to explain.",
    method="the robustness value of omitted variable bounds (Chernozhukov et al.)",
    benchmark_heads={"cf_y": "cf_y", "cf_d": "cf_d"},
    benchmark_legend="A confounder whose two shares are both below the robustness value cannot tip "
    "the estimate.",
)
MARGINAL = Measure(
    title="Marginal",
    name="marginal model",
    legend="The marginal model's odds ratio is the factor by which hidden causes would have to "
    "raise or lower the odds of treatment.",
    legend_among_arms="The marginal model's odds ratio is the factor by which hidden causes would "
    "have to raise or lower the odds of each arm, against all the rest.",
    method="the odds ratio at which the marginal sensitivity model's sharp bounds reach no effect "
    "(Tan 2006; Dorn et al.)",
    benchmark_heads={"odds_ratio": "odds ratio"},
    benchmark_legend="Compare the marginal model's odds ratio with that in the section before. It "
    "ignores the covariate's link to the outcome, and takes the worst case, so it tends to look "
    "more alarming than the other benchmarks.",
)
E_VALUE = Measure(
    title="E-value",
    name="E-value",
    legend="The E-value is the risk ratio that a hidden confounder would need with both the "
    "treatment and the outcome.",
    method="the E-value (VanderWeele and Ding 2017)",
    benchmark_heads={"e_value": ""},
    benchmark_legend="A covariate's E-value is computed from the factor by which omitting it "
    "changes the risk ratio; compare it with the E-value in the section before.",
)
