"""The agents that ship with fairgym. They use its public API alone, as anyone's would."""

from fairgym_agents.classifier import Classifier, Reduction
from fairgym_agents.explorer import Explorer
from fairgym_agents.farsighted import Farsighted, FarsightedOracle
from fairgym_agents.logistic import Logistic
from fairgym_agents.optimal import BayesOptimal
from fairgym_agents.optimistic import Optimistic
from fairgym_agents.paper import Bayes, Marginal, Thompson
from fairgym_agents.references import AcceptAll, Oracle, Random, RejectAll
from fairgym_agents.sb3 import DQN, PPO

__all__ = [
    "DQN",
    "PPO",
    "AcceptAll",
    "Bayes",
    "BayesOptimal",
    "Classifier",
    "Explorer",
    "Farsighted",
    "FarsightedOracle",
    "Logistic",
    "Marginal",
    "Optimistic",
    "Oracle",
    "Random",
    "Reduction",
    "RejectAll",
    "Thompson",
]
