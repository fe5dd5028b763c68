"""Control pulses for noisy quantum systems.

`__init__.pyi` lists the public names, for editors and for this file alike. Each loads on first use,
so importing this is free.
"""

import lazy_loader

from qmaxcal import moved

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moved.install()
