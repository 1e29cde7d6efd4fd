"""Time to an event: declaring it, survivor functions and regression."""
