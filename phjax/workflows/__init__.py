"""The verbs: fit, select, average, compare, analyse and quote."""
