from .choices import Choice
from .criteria import Criterion, GaussianCriterion
from .methods import TyingMethod
from .stopping import ClusterRule, GainRule, TreeRule

__all__ = ["Choice", "ClusterRule", "Criterion", "GainRule", "GaussianCriterion", "TreeRule", "TyingMethod"]
