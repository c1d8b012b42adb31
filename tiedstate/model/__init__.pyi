from .acoustic import AcousticModel
from .emissions import Emissions, FrameScorer, PhoneScorer, ScoreMatrix, Work

__all__ = ["AcousticModel", "Emissions", "FrameScorer", "PhoneScorer", "ScoreMatrix", "Work"]
