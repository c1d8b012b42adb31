from .checkpoint import Checkpoint
from .trainer import Stage, Trainer

__all__ = ["Checkpoint", "Stage", "Trainer"]
