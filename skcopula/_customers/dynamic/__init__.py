"""The Pareto/NBD with a calendar, drifting rates and regular gaps. Its kernels count days."""
