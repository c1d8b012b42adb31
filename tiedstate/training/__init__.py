"""EM, and the stages that a recipe lists."""
