"""The default method: second-order training on simulation error, judged by free run."""
