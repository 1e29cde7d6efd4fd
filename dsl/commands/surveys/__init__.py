"""Commands for one survey: SHARE or EU-SILC."""
