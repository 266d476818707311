"""Probabilities of rare events, down to 1e-12 and far below."""

from stocsim.rare._branching import AldousVazirani, Branching, Restart, TwoStage
from stocsim.rare._hitting import hitting_probability
from stocsim.rare._importance_sampling import SequentialImportance, SwappedRates
from stocsim.rare._plan import Plan, plan
from stocsim.rare._steady_state import steady_state_probability
from stocsim.rare._systems import AdaptiveMultilevel, FixedEffort, FixedSuccesses
from stocsim.rare._windows import Crude, WeightWindows

__all__ = [
    "AdaptiveMultilevel",
    "AldousVazirani",
    "Branching",
    "Crude",
    "FixedEffort",
    "FixedSuccesses",
    "Plan",
    "Restart",
    "SequentialImportance",
    "SwappedRates",
    "TwoStage",
    "WeightWindows",
    "hitting_probability",
    "plan",
    "steady_state_probability",
]
