"""The air above the ocean: from files, from an analytic climate, and perturbed."""
