"""Learning the demand: the samples that agents share, and the estimate that each fits."""
