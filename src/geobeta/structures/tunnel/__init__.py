"""A circular tunnel, analysed by the release of stress."""

from geobeta.structures.tunnel.model import Lining, Tunnel

__all__ = ["Lining", "Tunnel"]
