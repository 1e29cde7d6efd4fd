"""The name under which IPython loads the ``%%share`` magic: ``%load_ext sharestat.dsl.jupyter``."""

from sharestat.dsl.tools.jupyter import load_ipython_extension

__all__ = ["load_ipython_extension"]
