"""Classification and regression: of one target from a joint density, and of several outcomes."""

from ._joint_classifier import JointClassifier
from ._joint_regressor import JointRegressor
from ._supervised import CopulaClassifier, CopulaRegressor

__all__ = ["CopulaClassifier", "CopulaRegressor", "JointClassifier", "JointRegressor"]
