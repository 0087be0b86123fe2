from msmjax._environment import configure as _configure

__version__ = "0.1.0"
_configure()
