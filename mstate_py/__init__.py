"""Multi-state and competing-risks survival analysis.

The public names are those listed in ``__init__.pyi``. Each loads on first use, which keeps
``import mstate_py`` quick. The modules behind them are not part of the public interface.
"""

import sys as _sys

import lazy_loader as _lazy_loader

from .core.moved import MovedModules as _MovedModules

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_sys.meta_path.append(_MovedModules())
