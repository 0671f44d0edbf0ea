"""Certified Nash equilibria of rate and energy-efficiency power control games.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that importing the
package pulls in neither the compiler nor the modelling frameworks.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
