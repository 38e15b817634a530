"""Maps, profiles and the report page."""

import sys

from massmap._moved import forward

forward(sys.modules[__name__])
