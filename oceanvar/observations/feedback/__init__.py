"""NEMO's feedback format: observations beside the model's values for them."""

from oceanvar.observations.feedback.reading import match_feedback, read_feedback
from oceanvar.observations.feedback.writing import write_feedback

__all__ = ["match_feedback", "read_feedback", "write_feedback"]
