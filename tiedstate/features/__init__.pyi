from .external import ExternalFeatures
from .front_end import FrontEnd

__all__ = ["ExternalFeatures", "FrontEnd"]
