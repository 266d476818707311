"""Probabilities of rare events, down to 1e-12 and far below."""

from stocsim.rare._branching import AldousVazirani, Branching, Restart, TwoStage
from stocsim.rare._cross_entropy import CrossEntropy
from stocsim.rare._extremes import BlockMaxima, PeaksOverThreshold, decluster
from stocsim.rare._hitting import hitting_probability
from stocsim.rare._importance_sampling import SequentialImportance, SwappedRates
from stocsim.rare._plan import Plan, plan
from stocsim.rare._probability import probability
from stocsim.rare._quantile import quantile
from stocsim.rare._steady_state import steady_state_probability
from stocsim.rare._subset import Subset
from stocsim.rare._sum_tail import sum_tail
from stocsim.rare._systems import AdaptiveMultilevel, FixedEffort, FixedSuccesses
from stocsim.rare._windows import Crude, WeightWindows

__all__ = [
    "AdaptiveMultilevel",
    "AldousVazirani",
    "BlockMaxima",
    "Branching",
    "CrossEntropy",
    "Crude",
    "FixedEffort",
    "FixedSuccesses",
    "PeaksOverThreshold",
    "Plan",
    "Restart",
    "SequentialImportance",
    "Subset",
    "SwappedRates",
    "TwoStage",
    "WeightWindows",
    "decluster",
    "hitting_probability",
    "plan",
    "probability",
    "quantile",
    "steady_state_probability",
    "sum_tail",
]
