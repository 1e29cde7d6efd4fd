"""The commands that SPSS syntax is translated to, where Stata's would give other results."""
