"""Populations with given traits and random coefficients: a sample of each, and its true answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from designs.random_traits import Traits

HORIZON = 1.0
GAMMA = 0.5  # of the opposed tilt
SHARE = 0.05  # cf_y and cf_d of the omitted variable model
ODDS_RATIO = 1.3  # of the marginal model

_TRUTH_ROWS = 200_000
_OVERSAMPLING = 8  # rows drawn for each that a weighted sample keeps
_PERIODS = 10
_STRATA = 5
_SMALL_SITE = 15  # rows
_PERSISTENCE = 0.5  # correlation of a panel's draws from one period to the next
_SKEWED_SHAPE = 1.5  # of the gamma distribution
_IMPUTED, _COPIES, _CANDIDATES = "x4", 3, 40
_STAGGERED_EFFECT = 0.4


@dataclass
class Law:
    """The column ``site`` numbers the sites, or a panel's units. Each has a hidden ``level``."""

    traits: Traits
    rng: np.random.Generator

    def __post_init__(self) -> None:
        rng, traits = self.rng, self.traits
        self.width = int(rng.integers(5, 9))
        self.covariates = [f"x{j}" for j in range(self.width)]
        self.on_outcome = rng.normal(0.5, 0.5, self.width) / np.sqrt(self.width)
        self.on_arms = rng.normal(0.3, 0.4, (self.width, traits["arms"])) / np.sqrt(self.width)
        self.on_arms[:, 0] = 0
        self.strength = 2 if traits["confounding"] == "strong" else 1
        self.is_panel = traits["panel"] != "none"
        self.has_unit_effects = traits["panel"] in ("unit effects", "staggered")
        self.is_adjusted = traits["sites"].startswith("adjusted") or self.has_unit_effects
        self.is_clustered = traits["sites"] not in ("none", "adjusted") or self.is_panel
        self.n_sites = self._count_sites()
        self.site_strata = np.arange(self.n_sites) * _STRATA // self.n_sites
        positions = rng.random(self.n_sites)
        if traits["strata"] and self.is_clustered:
            positions = (self.site_strata + positions) / _STRATA
        self.site_levels = 2 * positions - 1

    def _count_sites(self) -> int:
        if self.is_panel:
            return self.traits["rows"] // _PERIODS
        if self.traits["site size"] == "small":
            return _STRATA * (self.traits["rows"] // _SMALL_SITE // _STRATA)
        return 60 if self.traits["sites"] == "treated whole" else 25

    # The laws of the treatment and the outcome

    def chances(self, rows: pd.DataFrame) -> np.ndarray:
        """(n, arms): each arm's probability."""
        traits = self.traits
        if traits["sites"] == "treated whole":
            return np.full((len(rows), traits["arms"]), 1 / traits["arms"])
        x, flip, curve = self._terms(rows)
        shared = 0.3 * rows.g + 0.3 * curve + self.is_adjusted * rows.level - 0.3
        log_odds = flip[:, None] * (x @ self.on_arms)
        log_odds[:, 1:] += shared.to_numpy()[:, None]
        log_odds *= np.sqrt(self.strength)
        log_odds[:, -1] -= 2.2 * traits["rare arm"]
        return special.softmax(log_odds, axis=1)

    def means(self, rows: pd.DataFrame) -> np.ndarray:
        """(n, arms): each arm's mean outcome, or its cumulative incidence by the horizon."""
        index, kind = self._index(rows), self.traits["outcome"]
        if kind == "binary":
            return special.expit(index - 0.7)
        if kind == "survival":
            rate, competing = self._rates(rows)
            return rate / (rate + competing) * -np.expm1(-HORIZON * (rate + competing))
        return index if kind == "normal" else np.exp(index / 2)

    def _rates(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """(n, arms) each: the hazards of the event, and of one that may compete with it."""
        is_treated = np.arange(self.traits["arms"]) > 0
        index = (0.5 * rows.x0 - 0.4 * rows.x2).to_numpy()[:, None] + 0.5 * is_treated - 1
        rate = np.exp(np.minimum(self._index(rows) / 1.5 - 1, 3))
        return rate, self.traits["competing"] * np.exp(index)

    def _index(self, rows: pd.DataFrame) -> np.ndarray:
        traits = self.traits
        x, flip, curve = self._terms(rows)
        base = flip * (x @ self.on_outcome) + 0.5 * curve + 0.3 * rows.g + rows.level
        base = self.strength * base + 0.1 * rows.period
        effect = 0.4 + 0.3 * x[:, 0] * x[:, 1] + 0.2 * rows.g.to_numpy()
        if traits["panel"] == "staggered":  # fixed effects estimate no average of varying effects
            effect = np.full(len(rows), _STAGGERED_EFFECT)
        index = base.to_numpy()[:, None] + np.outer(effect, np.arange(traits["arms"]) > 0)
        return index - 3.0 * traits["rare outcome"]

    def _terms(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariates, the multiplier of their slopes, and their curved part."""
        x, shape = rows[self.covariates].to_numpy(), self.traits["shape"]
        flip = np.where(rows.g & (shape == "differs by group"), -0.5, 1)
        curve = np.cos(1.5 * x[:, 2]) + 0.5 * x[:, 0] * np.tanh(x[:, 1])
        return x, flip, curve * (shape == "curved")

    def _rows(self, x: np.ndarray, level: np.ndarray, period: np.ndarray) -> pd.DataFrame:
        """From standard normal draws, of which the fourth is replaced by a skewed one."""
        x[:, 3] = self.rng.gamma(4, 0.5, len(x)) - 2
        has_sites = self.is_adjusted or self.is_clustered
        g = self.rng.binomial(1, 0.3, len(x))
        rows = pd.DataFrame(x, columns=self.covariates)
        return rows.assign(g=g, level=level * has_sites, period=period * self.is_panel)

    # The true answer

    def truth(self) -> float:
        """Of the last entry: the last arm against the first, in group 1, and the upper bound."""
        rng, traits = self.rng, self.traits
        if traits["panel"] == "staggered":
            return _STAGGERED_EFFECT
        level = rng.choice(self.site_levels, _TRUTH_ROWS)
        if self.is_clustered:  # the sites then stand for many more
            level = rng.uniform(-1, 1, _TRUTH_ROWS)
        x = rng.normal(size=(_TRUTH_ROWS, self.width))
        rows = self._rows(x, level, rng.integers(_PERIODS, size=_TRUTH_ROWS))
        if traits["population"] == "sample":
            rows = self.drawn
        if traits["by"]:
            rows = rows[rows.g == 1]
        chances, means = self.chances(rows), self.means(rows)
        if traits["population"] == "sample":  # whose treatments are given
            chances = np.eye(traits["arms"])[rows.t]
        effect = self._effect(chances, means, self._unseen(means))
        if traits["model"] == "omitted variable":
            return effect + self._omitted_bias(chances, means, effect)
        return effect

    def _effect(self, chances: np.ndarray, means: np.ndarray, unseen: np.ndarray) -> float:
        estimand = self.traits["estimand"]
        if estimand == "att":
            return np.average(means[:, 1] - unseen[:, 0], weights=chances[:, 1])
        if estimand == "plm":
            return np.average(means[:, 1] - means[:, 0], weights=chances.prod(axis=1))
        under = chances * means + (1 - chances) * unseen
        first, *_, last = np.average(under, axis=0, weights=self._weights(chances))
        return last / first if estimand == "rr" else last - first

    def _weights(self, chances: np.ndarray) -> np.ndarray | None:
        return 1 / (1 / chances).sum(axis=1) if self.traits["population"] == "overlap" else None

    def _unseen(self, means: np.ndarray) -> np.ndarray:
        """Each arm's mean among the rows outside it. Normal noise has variance 1."""
        is_normal = self.traits["outcome"] == "normal"
        is_first = np.arange(self.traits["arms"]) == 0
        if self.traits["model"] == "tilt":
            gammas = np.where(is_first, GAMMA, -GAMMA)
            return means + gammas if is_normal else special.expit(special.logit(means) + gammas)
        if self.traits["model"] != "marginal":
            return means
        if is_normal:
            density = stats.norm.pdf(stats.norm.ppf(ODDS_RATIO / (1 + ODDS_RATIO)))
            return means + np.where(is_first, -1, 1) * (ODDS_RATIO - 1 / ODDS_RATIO) * density
        lowest = np.maximum(means / ODDS_RATIO, 1 - ODDS_RATIO * (1 - means))
        highest = np.minimum(ODDS_RATIO * means, 1 - (1 - means) / ODDS_RATIO)
        return np.where(is_first, lowest, highest)

    def _omitted_bias(self, chances: np.ndarray, means: np.ndarray, effect: float) -> float:
        noise = {"normal": np.ones(means.shape), "skewed": means**2 / _SKEWED_SHAPE}
        variances = noise.get(self.traits["outcome"], means * (1 - means))
        sigma2 = np.average((chances * variances).sum(axis=1), weights=self._weights(chances))
        p = chances[:, 1]
        if self.traits["estimand"] == "plm":
            sigma2 += np.mean(p * (1 - p) * (means[:, 1] - means[:, 0] - effect) ** 2)
            nu2 = 1 / np.mean(p * (1 - p))
        elif self.traits["estimand"] == "att":
            nu2 = np.mean(p / (1 - p)) / p.mean() ** 2
        else:
            nu2 = np.average(1 / (p * (1 - p)), weights=self._weights(chances))
        return np.sqrt(sigma2 * nu2 * SHARE * SHARE / (1 - SHARE))

    # A sample

    def sample(self) -> pd.DataFrame | list[pd.DataFrame]:
        """One data set, or its imputed copies."""
        traits = self.traits
        n = traits["rows"] * (1 if traits["weights"] == "none" else _OVERSAMPLING)
        data = self._draw_panel() if self.is_panel else self._draw_rows(n)
        data["t"] = self._draw_arms(data)
        data = data.assign(**self._draw_outcomes(data))
        if traits["weights"] != "none":
            data = self._subsample(data)
        if traits["missing"] == "outcome":
            chance = special.expit(1.3 + 0.5 * data.x0 - 0.4 * (data.t > 0))
            data["y"] = data.y.where(self.rng.random(len(data)) < chance)
        self.drawn = data
        return self._impute(data) if traits["missing"] == "imputed" else data

    def _draw_rows(self, n: int) -> pd.DataFrame:
        x, site = self.rng.normal(size=(n, self.width)), self.rng.integers(self.n_sites, size=n)
        stratum = self.site_strata[site]
        if self.traits["strata"] and not self.is_clustered:  # as many from each fifth of x0
            stratum = np.arange(n) % _STRATA
            x[:, 0] = special.ndtri((stratum + self.rng.random(n)) / _STRATA)
        return self._rows(x, self.site_levels[site], np.zeros(n)).assign(site=site, stratum=stratum)

    def _draw_panel(self) -> pd.DataFrame:
        site, period = np.divmod(np.arange(self.n_sites * _PERIODS), _PERIODS)
        x = np.column_stack([self._normals(len(site)) for _ in range(self.width)])
        rows = self._rows(x, self.site_levels[site], period)
        return rows.assign(site=site, stratum=self.site_strata[site])

    def _normals(self, n: int) -> np.ndarray:
        """Standard normal draws, which in a panel follow an autoregression within each unit."""
        if not self.is_panel:
            return self.rng.normal(size=n)
        draws = self.rng.normal(size=(self.n_sites, _PERIODS))
        for period in range(1, _PERIODS):
            draws[:, period] *= np.sqrt(1 - _PERSISTENCE**2)
            draws[:, period] += _PERSISTENCE * draws[:, period - 1]
        return draws.ravel()

    def _draw_arms(self, data: pd.DataFrame) -> np.ndarray:
        site = data.site.to_numpy()
        if self.traits["sites"] == "treated whole":
            return site % self.traits["arms"]
        if self.traits["panel"] == "staggered":
            delay = 3 * self.rng.normal(size=self.n_sites) - 3 * self.strength * self.site_levels
            return 1 * (data.period.to_numpy() >= _PERIODS / 2 + delay[site])
        luck = special.ndtr(self._normals(len(data)))
        return (self.chances(data).cumsum(axis=1)[:, :-1] < luck[:, None]).sum(axis=1)

    def _own_means(self, data: pd.DataFrame) -> np.ndarray:
        return self.means(data)[np.arange(len(data)), data.t]

    def _draw_outcomes(self, data: pd.DataFrame) -> dict[str, np.ndarray]:
        mean, noise, kind = self._own_means(data), self._normals(len(data)), self.traits["outcome"]
        luck = special.ndtr(noise)
        if kind == "survival":
            rate, competing = (each[np.arange(len(data)), data.t] for each in self._rates(data))
            end = -np.log(luck) / (rate + competing)
            cause = 1 + (self.rng.random(len(data)) * (rate + competing) > rate)
            loss = self.rng.exponential(3 * np.exp(0.3 * data.x1))
            return {"time": np.minimum(end, loss), "y": cause * (end <= loss)}
        if kind == "skewed":
            return {"y": special.gammaincinv(_SKEWED_SHAPE, luck) * mean / _SKEWED_SHAPE}
        return {"y": mean + noise if kind == "normal" else 1 * (luck < mean)}

    def _subsample(self, data: pd.DataFrame) -> pd.DataFrame:
        """Rows kept by unequal chances, with their weights."""
        if self.traits["weights"] == "by group":
            relative = np.where(data.g == 1, 8, 1)
        else:
            relative = np.where(data.y == 1 if "time" in data else data.y > data.y.mean(), 3, 1)
        chance = relative / relative.max()
        if not self.is_panel:
            chance = relative * self.traits["rows"] / relative.sum()
        return data.assign(w=1 / chance)[self.rng.random(len(data)) < chance]

    def _impute(self, data: pd.DataFrame) -> list[pd.DataFrame]:
        """A covariate is lost in a fifth of the rows, and drawn from its law given the rest."""
        holes = np.flatnonzero(self.rng.random(len(data)) < 0.2)
        candidates = self.rng.normal(size=(len(holes), _CANDIDATES))
        rows = data.iloc[holes.repeat(_CANDIDATES)].assign(**{_IMPUTED: candidates.ravel()})
        log_likelihood = self._log_likelihood(rows).reshape(candidates.shape)
        copies = []
        for _ in range(_COPIES):
            chosen = (log_likelihood + self.rng.gumbel(size=candidates.shape)).argmax(axis=1)
            values = data[_IMPUTED].to_numpy(copy=True)
            values[holes] = candidates[np.arange(len(holes)), chosen]
            copies.append(data.assign(**{_IMPUTED: values}))
        return copies

    def _log_likelihood(self, rows: pd.DataFrame) -> np.ndarray:
        """Of each row's arm and outcome, given its covariates."""
        of_arm = np.log(self.chances(rows)[np.arange(len(rows)), rows.t])
        mean, y, kind = self._own_means(rows), rows.y.to_numpy(), self.traits["outcome"]
        if kind == "survival":
            rate, competing = (each[np.arange(len(rows)), rows.t] for each in self._rates(rows))
            struck = np.choose(y, [np.ones(len(y)), rate, competing])
            return of_arm + np.log(struck) - (rate + competing) * rows.time.to_numpy()
        if kind == "skewed":
            return of_arm + stats.gamma.logpdf(y, _SKEWED_SHAPE, scale=mean / _SKEWED_SHAPE)
        if kind == "normal":
            return of_arm + stats.norm.logpdf(y, mean)
        return of_arm + stats.bernoulli.logpmf(y, mean)
