"""The report's figures. They are bitmaps, so their size does not grow with the network's."""

import logging
import os

from calibra.files import private_cache

# With no home, Matplotlib would warn, and rebuild its list of fonts on every run.
if "MPLCONFIGDIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
    os.environ["MPLCONFIGDIR"] = str(private_cache("matplotlib"))
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
