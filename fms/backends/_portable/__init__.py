"""The backend for any array library: array API operations alone, with no item assignment."""

from fms.backends._portable.cloud import PortableBackend, PortableCloud

__all__ = ["PortableBackend", "PortableCloud"]
