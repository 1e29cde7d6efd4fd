from sharestat.engine.result.display.grid import Grid

__all__ = ["Grid"]
