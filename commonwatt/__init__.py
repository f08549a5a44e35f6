"""Plans energy communities by ADMM, with a proven gap to the exact optimum."""

from pathlib import Path

import lazy_loader

# In a clone the layers lie beside this folder. Python and Ray's workers import from there when it is the working
# folder, even if the package is installed elsewhere.
if not (Path(__file__).parent / "community").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

__version__ = "0.1.0"

# The stub beside this file lists the public names, for editors and for this loader alike. Each is imported on first
# use, so that `--help` is instant and an actor loads only what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
