from sharestat.engine.result.display.numbers import number, statistic

__all__ = ["number", "statistic"]
