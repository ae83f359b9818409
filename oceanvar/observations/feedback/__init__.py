"""NEMO's feedback format: observations beside the model's values for them."""
