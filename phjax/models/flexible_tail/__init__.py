"""A piecewise Pareto law, whose tail follows the largest claims."""
