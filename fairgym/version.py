import time

__version__ = "0.6.0"
IMPORTED_AT = time.time()
