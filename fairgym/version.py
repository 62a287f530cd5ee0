import time

__version__ = "0.4.0"
IMPORTED_AT = time.time()
