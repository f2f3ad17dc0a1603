"""The terms and priors that regression models are built from."""

from bayesmort.terms.base import Term
from bayesmort.terms.block import Block
from bayesmort.terms.covariates import Covariate, Temperature
from bayesmort.terms.drift import Drift
from bayesmort.terms.frame import Frame
from bayesmort.terms.groups import Contrasts, Group, Intercept
from bayesmort.terms.own import PyMC
from bayesmort.terms.priors import Gamma, HalfNormal, LogitNormal, LogNormal, Normal
from bayesmort.terms.shocks import Shock
from bayesmort.terms.spatial import Spatial
from bayesmort.terms.splines import DistributedLag, Spline, TimeSpline
from bayesmort.terms.time import Harmonics, Trend, Weekday

__all__ = [
    "Block",
    "Contrasts",
    "Covariate",
    "DistributedLag",
    "Drift",
    "Frame",
    "Gamma",
    "Group",
    "HalfNormal",
    "Harmonics",
    "Intercept",
    "LogNormal",
    "LogitNormal",
    "Normal",
    "PyMC",
    "Shock",
    "Spatial",
    "Spline",
    "Temperature",
    "Term",
    "TimeSpline",
    "Trend",
    "Weekday",
]
