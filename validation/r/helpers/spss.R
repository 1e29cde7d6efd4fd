# In SPSS, zero times a missing value is zero.
times <- function(a, b) ifelse(a %in% 0 | b %in% 0, 0, finite(a * b))

# In SPSS, zero over a missing value is zero, and anything over zero is missing.
divided <- function(a, b) ifelse(a %in% 0 & !b %in% 0, 0, finite(a / b))

# The value of the case before.
lagged <- function(x, n, blank) head(c(blank, if (is.null(x)) rep(blank, n) else x), n)
