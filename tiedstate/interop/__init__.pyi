from .slf import read_slf, write_slf

__all__ = ["read_slf", "write_slf"]
