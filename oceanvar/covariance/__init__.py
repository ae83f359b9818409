"""The background-error covariance B = K Σ C Σ Kᵀ."""
