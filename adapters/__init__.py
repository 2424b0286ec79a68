"""From a host model and its input to `Potentials`."""

from .hosts._frame_model import FrameModel, sticky_transition
from .reading._base import Adapter
from .reading._registry import HOST_OPTIONS, adapter_for

__all__ = ["HOST_OPTIONS", "Adapter", "FrameModel", "adapter_for", "sticky_transition"]
