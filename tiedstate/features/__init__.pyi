from .front_end import FrontEnd

__all__ = ["FrontEnd"]
