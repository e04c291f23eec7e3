from lmikit.errors import LmiError

__all__ = ["LmiError"]
