"""From a host model and its input to `Potentials`."""

from ._base import Adapter
from ._frame_model import FrameModel, sticky_transition
from ._registry import HOST_OPTIONS, adapter_for

__all__ = ["HOST_OPTIONS", "Adapter", "FrameModel", "adapter_for", "sticky_transition"]
