"""The default method: preconditioned gradient descent on simulation error, judged by free run."""
