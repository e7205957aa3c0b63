"""The classes that are stored, each under a name that never changes: its *kind*."""

from functools import cache
from pkgutil import resolve_name

# Where each kind's class is today. Moving or renaming a class changes its line here, and no more.
CLASSES = {
    # Results, and what they are made from
    "results": "ifsens.results.results.Results",
    "findings": "ifsens.results.findings.Findings",
    "diagnostics": "ifsens.results.diagnostics.Diagnostics",
    "summary": "ifsens.results.summary.Summary",
    "report": "ifsens.results.summary.Report",
    "summary table": "ifsens.results.document.blocks.Table",
    "figure": "ifsens.results.document.blocks.Figure",
    "heading": "ifsens.results.document.blocks.Heading",
    "facts": "ifsens.results.document.blocks.Facts",
    "analysis": "ifsens.inference.analysis.Analysis",
    "copy": "ifsens.inference.fitted_copy.FittedCopy",
    "everyone": "ifsens.populations.base.Everyone",
    "trimmed": "ifsens.populations.trimmed.Trimmed",
    "overlap": "ifsens.populations.overlap.Overlap",
    "sample": "ifsens.populations.sample.Sample",
    "question": "ifsens.inference.question.Question",
    "estimates": "ifsens.inference.estimates.Estimates",
    "design": "ifsens.design.model.Design",
    "role": "ifsens.design.model.Role",
    "coding": "ifsens.design.model.Coding",
    "groups": "ifsens.design.groups.Groups",
    "learner plan": "ifsens.nuisances.plan.LearnerPlan",
    "refinements": "ifsens.nuisances.plan.Refinements",
    "library": "ifsens.learners.ensembles.ensemble.Library",
    "nuisances": "ifsens.nuisances.record.Nuisances",
    "member record": "ifsens.learners.ensembles.crossfit.MemberRecord",
    "outcome law": "ifsens.nuisances.law.Law",
    "factor term": "ifsens.design.model.FactorTerm",
    "balance": "ifsens.nuisances.balance.Balance",
    "balance in groups": "ifsens.nuisances.subgroups.GroupBalance",
    "hazard": "ifsens.outcomes.hazards.Hazard",
    "partialled": "ifsens.nuisances.partialling.Partialled",
    # Sensitivity models
    "exponential tilt": "ifsens.sensitivity.tilt.ExponentialTilt",
    "tilt table": "ifsens.sensitivity.tilting.TabulatedTilt",
    "omitted variable": "ifsens.sensitivity.omitted.OmittedVariable",
    "short estimate": "ifsens.sensitivity.omitted.ShortEstimate",
    "marginal sensitivity": "ifsens.sensitivity.marginal.MarginalSensitivity",
    # Projections
    "sieve projection": "ifsens.projection.sieve.SieveProjection",
    "super learner projection": "ifsens.projection.alternating.SuperLearnerProjection",
    "sweep": "ifsens.projection.base.Sweep",
    "projected": "ifsens.projection.standalone.Projected",
    # Constraints, graphs and discoveries
    "independence": "ifsens.independence.statement.Independence",
    "constraints": "ifsens.independence.constraints.Constraints",
    "graph": "ifsens.independence.graphs.graph.Graph",
    "diagram": "ifsens.independence.graphs.diagram.Diagram",
    "edge": "ifsens.independence.graphs.diagram.Edge",
    "discovery": "ifsens.independence.discovery.result.Discovery",
    "discovered independence": "ifsens.independence.discovery.result.DiscoveredIndependence",
    "discovery summary": "ifsens.independence.discovery.result.DiscoverySummary",
    # Simulation
    "simulation design": "ifsens.datasets.designs.SimulationDesign",
    "study": "ifsens.simulation.study.Study",
    "study header": "ifsens.simulation.records.Header",
    "study record": "ifsens.simulation.records.Record",
    # Learners
    "super learner": "ifsens.learners.superlearner.SuperLearner",
    "glm": "ifsens.learners.glm.GLM",
    "gam": "ifsens.learners.gam.model.GAM",
    "forest": "ifsens.learners.forest.Forest",
    "mean": "ifsens.learners.base.Mean",
    "format 1 fit": "ifsens._storage.format1_fits.StoredFit",
    # The parts of fitted learners
    "ensemble": "ifsens.learners.ensembles.ensemble.Ensemble",
    "fitted estimator": "ifsens.learners.ensembles.foreign.Foreign",
    "weighted estimator": "ifsens.learners.ensembles.foreign.Weighted",
    "fitted estimator on the design matrix": "ifsens.learners.ensembles.members._OnDesignMatrix",
    "constant": "ifsens.learners.base.Constant",
    "scaling": "ifsens.learners.training.Scaling",
    "linear model": "ifsens.learners.linear.LinearModel",
    "splines": "ifsens.learners.gam.splines.Splines",
    "products": "ifsens.learners.gam.products.Products",
    "parts of products": "ifsens.learners.gam.products.Parts",
    "remainders": "ifsens.learners.gam.remainders.Remainders",
    "surface": "ifsens.learners.gam.surface.Surface",
    "trees": "ifsens.learners.trees.Trees",
    "tree": "ifsens.learners.trees.Tree",
    "ranking": "ifsens.learners.trees.Ranking",
}

# Per kind, the fields that have been stored under another name: {stored name: today's name}.
# None drops a field. A new field needs no entry if it has a default that means "as before".
RENAMED_FIELDS: dict[str, dict[str, str | None]] = {
    "findings": {"plain": "nonparametric", "cautions": "warnings"},
    "nuisances": {
        "levelless": "without_sparse_levels",
        "cautions": "warnings",
        "refitted_hazards": "refits",
        "pseudo_outcomes": None,
    },
    "graph": {"_separations": None},
    "summary": {"tables": None},
}


@cache
def class_of(kind: str) -> type:
    return resolve_name(CLASSES[kind])


@cache
def kind_of_class() -> dict[type, str]:
    return {class_of(kind): kind for kind in CLASSES}
