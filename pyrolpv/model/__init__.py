"""The fitted model: projection, network, affine matrices, simulation and scores."""
