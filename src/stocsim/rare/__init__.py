"""Probabilities of rare events, down to 1e-12 and far below."""

from stocsim._formats import publish
from stocsim.rare._extremes import BlockMaxima, PeaksOverThreshold, decluster
from stocsim.rare._long_run._mean_time import mean_hitting_time
from stocsim.rare._long_run._steady_state import steady_state_probability
from stocsim.rare._splitting._hitting import hitting_probability
from stocsim.rare._splitting._methods._branching import AldousVazirani, Branching, Restart, TwoStage
from stocsim.rare._splitting._methods._importance_sampling import SequentialImportance, SwappedRates
from stocsim.rare._splitting._methods._particle_systems import (
    AdaptiveMultilevel,
    FixedEffort,
    FixedSuccesses,
)
from stocsim.rare._splitting._methods._plan import Plan, plan
from stocsim.rare._splitting._methods._weight_windows import Crude, WeightWindows
from stocsim.rare._static._form._design_points import DesignPoints, design_points
from stocsim.rare._static._form._sampling import DesignPointSampling, LineSampling
from stocsim.rare._static._importance._cross_entropy import CrossEntropy
from stocsim.rare._static._probability import probability
from stocsim.rare._static._risk._quantile import quantile
from stocsim.rare._static._risk._shortfall import expected_shortfall
from stocsim.rare._static._subset import Subset
from stocsim.rare._static._surrogate._sampling import Surrogate
from stocsim.rare._sums._sum_tail import sum_tail

__all__ = [
    "AdaptiveMultilevel",
    "AldousVazirani",
    "BlockMaxima",
    "Branching",
    "CrossEntropy",
    "Crude",
    "DesignPointSampling",
    "DesignPoints",
    "FixedEffort",
    "FixedSuccesses",
    "LineSampling",
    "PeaksOverThreshold",
    "Plan",
    "Restart",
    "SequentialImportance",
    "Subset",
    "Surrogate",
    "SwappedRates",
    "TwoStage",
    "WeightWindows",
    "decluster",
    "design_points",
    "expected_shortfall",
    "hitting_probability",
    "mean_hitting_time",
    "plan",
    "probability",
    "quantile",
    "steady_state_probability",
    "sum_tail",
]

publish(__name__)
