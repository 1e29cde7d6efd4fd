"""The one result type, the call that made it, Wald tests, and pooling over imputations."""
