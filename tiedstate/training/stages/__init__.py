"""The stages that recipes list. Each is a frozen dataclass that follows `training.trainer.Stage`."""
