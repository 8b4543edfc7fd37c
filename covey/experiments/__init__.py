"""The paper's experiments, its offline algorithm, and the comparison with other laws."""
