"""Earlier paths of three modules of `cube.views.plotdata`, which programs may still import."""

import sys

from cube.views.plotdata import drawings, planes, runs

for _module in (drawings, planes, runs):
    sys.modules[_module.__name__.replace(".plotdata.", ".content.")] = _module
