from sharestat.engine.result.display.text import WIDTH, figures, render, table, wrapped

__all__ = ["WIDTH", "figures", "render", "table", "wrapped"]
