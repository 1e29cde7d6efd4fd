"""An earlier place of these names."""

from sharestat.engine.expressions.dates import date_literal as date_literal
